"""Watches directories with inotify, and holds the events of remote changes to those of local ones.

It needs no other module of the tests, so that it can be copied to where they cannot be read.
"""

import ctypes
import itertools
import os
import select
import struct
import subprocess
import time

PATIENCE = 45
KINDS = {
    0x2: "modify",
    0x4: "attrib",
    0x8: "close_write",
    0x40: "moved_from",
    0x80: "moved_to",
    0x100: "create",
    0x200: "delete",
    0x400: "delete_self",
    0x800: "move_self",
}
_OVERFLOW, _IS_DIRECTORY = 0x4000, 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)
_marks = itertools.count()


class Watcher:
    """An event is "KIND PATH", relative to the root, with a slash after a directory's name."""

    def __init__(self, root, *paths):
        self.root, self.paths, self.events, self.cookies = str(root), {}, [], {}
        self.fd = _libc.inotify_init1(os.O_CLOEXEC)
        for path in paths or ["."]:
            self.add(path)

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        os.close(self.fd)

    def add(self, path):
        watch = _libc.inotify_add_watch(self.fd, os.fsencode(f"{self.root}/{path}"), sum(KINDS))
        assert watch > 0, f"{path}: {os.strerror(ctypes.get_errno())}"
        self.paths[watch] = path

    def read(self, seconds):
        """Returns the events that have just come."""
        if not select.select([self.fd], [], [], seconds)[0]:
            return []
        data, offset, known = os.read(self.fd, 1 << 20), 0, len(self.events)
        while offset < len(data):
            watch, mask, cookie, length = struct.unpack_from("iIII", data, offset)
            name = os.fsdecode(data[offset + 16 : offset + 16 + length].rstrip(b"\0"))
            offset += 16 + length
            assert not mask & _OVERFLOW, "the queue overflowed"
            path = os.path.normpath(f"{self.paths[watch]}/{name}")
            path += "/" if name and mask & _IS_DIRECTORY else ""
            for event in (f"{kind} {path}" for bit, kind in KINDS.items() if mask & bit):
                self.events.append(event)
                self.cookies[event] = cookie
        return self.events[known:]

    def hears(self, *wanted):
        """Waits for these events, in any order, and returns all that came since the last wait."""
        missing, deadline = set(wanted) - set(self.events), time.monotonic() + PATIENCE
        while missing:
            assert time.monotonic() < deadline, f"no {sorted(missing)[:9]} in {self.events[-40:]}"
            if fresh := self.read(1):
                missing -= set(fresh)
                deadline = time.monotonic() + PATIENCE
        heard, self.events = self.events, []
        return heard

    def until_mark(self, elsewhere):
        """Has a mark made elsewhere, and returns the events that came before it."""
        mark = f"mark{next(_marks)}"
        elsewhere(f"mkdir {mark}")
        return [event for event in self.hears(f"create {mark}/") if " mark" not in event]


def shell_in(directory, *wrapper):
    """A function that runs a script in the directory, through ssh if that is the wrapper."""
    return lambda script: subprocess.run(
        [*wrapper, "sh", "-e"], input=os.fsencode(f"cd '{directory}'\n{script}\n"), check=True
    )


SET_UP = """mkdir sub empty tree; for f in a b c d e f g h i j k script; do echo old > $f; done
echo kept > k; chmod +x script; echo last > sub/k"""

# A script; the events that it must give; what a file must hold when the last of them has come.
CHANGES = [
    ("echo new > new", ["create new", "modify new", "close_write new"], {"new": "new\n"}),
    (": > void", ["create void", "close_write void"], {"void": ""}),
    ("echo two > a", ["modify a", "close_write a"], {"a": "two\n"}),
    ("echo more >> b", ["modify b", "close_write b"], {"b": "old\nmore\n"}),
    ("echo run >> script", ["modify script", "close_write script"], {"script": "old\nrun\n"}),
    ("chmod 600 c", ["attrib c"], {}),
    ("touch -d 2001-01-01 d", ["attrib d"], {}),
    ("chmod 700 empty", ["attrib empty/"], {}),
    ("rm e", ["delete e"], {"e": None}),
    ("mv f renamed", ["moved_from f", "moved_to renamed"], {"f": None, "renamed": "old\n"}),
    ("mv k g", ["moved_from k", "moved_to g"], {"g": "kept\n"}),
    ("mv h sub/h", ["moved_from h", "moved_to sub/h"], {"sub/h": "old\n"}),
    ("sed -i s/old/sed/ i", ["moved_to i"], {"i": "sed\n"}),
    ("ln -s a link", ["create link"], {"link": "two\n"}),
    ("ln j hard", ["create hard"], {"hard": "old\n"}),
    ("mkdir made", ["create made/"], {}),
    ("mv tree moved", ["moved_from tree/", "moved_to moved/"], {}),
    ("rmdir empty", ["delete empty/"], {}),
    ("echo odd > 'a\\ \u00e9 b'", ["create a\\ \u00e9 b"], {}),
    ("rm -r sub", ["delete sub/k", "delete sub/h", "delete sub/", "delete_self sub"], {}),
]


def hears_each_change(watched, elsewhere, is_direct=False):
    """The directory is empty. `elsewhere` runs a script in it, by another way."""
    with Watcher(watched) as watcher:
        elsewhere(SET_UP)
        watcher.until_mark(elsewhere)
        watcher.add("sub")
        moves = 0
        for script, events, contents in CHANGES:
            elsewhere(script)
            is_move = events[0].startswith("moved_from")
            if is_move and is_direct:
                # A busy server can be slow to report the second half, which is then a new name.
                heard = watcher.until_mark(elsewhere) + watcher.until_mark(elsewhere)
                assert {it.split()[1] for it in events} <= {it.split()[1] for it in heard}, heard
            else:
                heard = watcher.hears(*events)
            for name, content in contents.items():
                assert _read(f"{watched}/{name}") == content, (script, name, heard)
            if is_move and set(events) <= set(heard):
                assert watcher.cookies[events[0]] == watcher.cookies[events[1]] != 0, script
                moves += 1
        assert moves > 0


def _read(path):
    try:
        with open(path) as file:
            return file.read()
    except FileNotFoundError:
        return None


def own_changes_are_heard_once(watched, local, elsewhere):
    """Both directories are empty, and the second is on a local disk."""
    scripts = [SET_UP] + [script for script, _, _ in CHANGES if "sub" not in script]
    scripts += ["seq 300000 > large; truncate -s 5 large", "cp -p a copy", "sync . a"]
    heard = []
    for directory, other in ((local, shell_in(local)), (watched, elsewhere)):
        with Watcher(directory) as watcher:
            watcher.until_mark(other)
            shell_in(directory)("\n".join(scripts))
            events = watcher.until_mark(other) + watcher.until_mark(other)
        # The kernel merges equal events that have not been read yet, and sed's name is random.
        events = [event for event, _ in itertools.groupby(events) if " sed" not in event]
        # On a local disk this is cp's attempt to set an ACL.
        heard.append([event for event in events if event != "attrib copy"])
    assert heard[0] == heard[1], heard
