"""The changes that the disk fault tests interrupt, and what each may leave behind.

A trial makes one change in a new directory on mount A. The same change on the local disk tells what
"before" and "after" look like.
"""

import shutil

from probe import *

OLD = noise(300 * KIB)


def write_through(path, flags, *pieces):
    fd = os.open(path, O_WRONLY | flags, 0o640)
    try:
        for offset, data in pieces:
            os.pwrite(fd, data, offset)
    finally:
        os.close(fd)


CHANGES = {
    "create": lambda d: write_through(d / "new", O_CREAT | O_EXCL, (0, noise(5 * KIB, 1))),
    "create_large": lambda d: write_through(d / "new", O_CREAT | O_EXCL, (0, noise(2200 * KIB, 1))),
    "edit": lambda d: write_through(d / "file", 0, (10, b"first"), (280 * KIB, noise(40 * KIB, 1))),
    "append": lambda d: write_through(d / "file", O_APPEND, (0, b"one more line\n")),
    "rewrite": lambda d: write_through(d / "file", O_TRUNC, (0, noise(5 * KIB, 1))),
    "rewrite_large": lambda d: write_through(d / "file", O_TRUNC, (0, noise(2200 * KIB, 1))),
    "truncate": lambda d: os.truncate(d / "file", 1000),
    "mkdir": lambda d: os.mkdir(d / "new", 0o750),
    "rmdir": lambda d: os.rmdir(d / "empty"),
    "symlink": lambda d: os.symlink("file", d / "new"),
    "link": lambda d: os.link(d / "file", d / "sub/new"),
    "unlink": lambda d: os.unlink(d / "file"),
    "rename": lambda d: os.rename(d / "file", d / "sub/other"),
    "chmod": lambda d: os.chmod(d / "file", 0o600),
    "setxattr": lambda d: os.setxattr(d / "file", "user.note", b"value"),
}


class Trial:
    def __init__(self, change):
        self.change, self.name = CHANGES[change], f"{change}{time.monotonic_ns()}"
        for root in (L, A):
            for directory in ("", "sub", "empty"):
                (root / self.name / directory).mkdir()
            (root / self.name / "file").write_bytes(OLD)
            (root / self.name / "sub/other").write_bytes(b"other")
        self.before = describe(L / self.name)
        self.change(L / self.name)
        self.after = describe(L / self.name)
        self.allowed = [self.before, self.after]
        if change.startswith("create"):
            # Between open and close a new file may exist, empty.
            os.truncate(L / self.name / "new", 0)
            self.allowed.append(describe(L / self.name))
        shutil.rmtree(L / self.name)
        same(describe(B / self.name), self.before)

    def make_change(self):
        self.change(A / self.name)

    def is_whole(self, *roots):
        """All these places show one state, which is the old or the new."""
        state = self.seen = describe(roots[0] / self.name)
        if state not in self.allowed:
            same(state, self.after)
        for root in roots[1:]:
            same(describe(root / self.name), state)

    def is_done(self, *roots):
        for root in roots:
            same(describe(root / self.name), self.after)

    def clear(self):
        shutil.rmtree(A / self.name)
