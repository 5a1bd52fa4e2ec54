"""What every Python snippet in the semantics tests starts with.

A and B are one directory seen through two mounts, E is the same in the export, and L is a
directory on the local disk. The standard modules below are imported for the snippets too.
"""

import contextlib
import ctypes
import errno
import fcntl
import hashlib
import json
import mmap
import os
import random
import resource
import signal
import socket
import stat
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from os import O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY
from pathlib import Path

A, B, E, L = (Path(os.environ[name]) for name in "ABEL")


class _ExportBehindWriteBack(type(E)):
    """Has both mounts send their journals before each use, since only mounts are made to wait."""

    def __fspath__(self):
        for fd in _mount_points:
            os.fsync(fd)
        return str(self)


if os.environ.get("WRITE_BACK"):
    _mount_points = [os.open(root.parent, O_RDONLY) for root in (A, B)]
    E = _ExportBehindWriteBack(E)

KIB, MIB = 1 << 10, 1 << 20

libc = ctypes.CDLL(None, use_errno=True)
libc.mmap.restype = ctypes.c_void_p


def same(actual, expected):
    assert actual == expected, f"got {_brief(actual)}, expected {_brief(expected)}"


def _brief(value):
    if isinstance(value, bytes) and len(value) > 60:
        return f"{len(value)} bytes {value[:16]!r}...{value[-16:]!r}"
    if isinstance(value, dict):
        return "".join(f"\n  {key!r}: {item!r}" for key, item in sorted(value.items()))[:4000]
    return repr(value)[:4000]


def outcome(call, *args, **kwargs):
    """'ok', or the name of the errno."""
    try:
        call(*args, **kwargs)
        return "ok"
    except OSError as error:
        return errno.errorcode[error.errno]


def fails(name, call, *args, **kwargs):
    same(outcome(call, *args, **kwargs), name)


def checked(result):
    """Raises the errno of a call into libc."""
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def eventually(read, expected, seconds=10):
    deadline = time.monotonic() + seconds
    while True:
        # Only a read that begins after the deadline counts against it.
        is_late = time.monotonic() >= deadline
        if (actual := read()) == expected or is_late:
            break
        time.sleep(0.02)
    same(actual, expected)


def sample(quick, full):
    """The full sample in a run that includes the tests tagged "long", and else the quick one."""
    return full if os.environ.get("EXCLUDED_TAGS") == "none" else quick


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def contents(fd):
    return os.pread(fd, 64 * MIB, 0)


def names(directory):
    return sorted(os.listdir(directory))


def everywhere(name, expected):
    """Checks a file's bytes on both mounts and in the export."""
    for root in (A, B, E):
        same((root / name).read_bytes(), expected)


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
    return done.stdout


def fork(call, *args):
    """Runs the call in a child process, and returns its pid for join()."""
    pid = os.fork()
    if pid == 0:
        try:
            call(*args)
            os._exit(0)
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
    return pid


def join(*pids):
    same([os.waitpid(pid, 0)[1] for pid in pids], [0] * len(pids))


def running(pid):
    """Whether a child still runs; join() reaps it."""
    return os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None


def freeze(pid):
    """Stops a process. Its other threads run on until the one that got the signal has had its turn."""

    def is_stopped():
        for thread in Path(f"/proc/{pid}/task").iterdir():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                if "(stopped)" in (thread / "status").read_text():
                    return True
        return False

    os.kill(pid, signal.SIGSTOP)
    eventually(is_stopped, True, 60)


def unanswered(path):
    """How many of the kernel's requests a mount has yet to answer."""
    fsopen, fsconfig, fsmount, create = 430, 431, 432, 6
    connection = os.minor(os.stat(path).st_dev)
    # FUSE's control filesystem, mounted nowhere, so that nothing is left to unmount.
    checked(context := libc.syscall(fsopen, b"fusectl", 0))
    checked(libc.syscall(fsconfig, context, create, None, None, 0))
    checked(root := libc.syscall(fsmount, context, 0, 0))
    try:
        return int(Path(f"/proc/self/fd/{root}/{connection}/waiting").read_text())
    finally:
        os.close(root)
        os.close(context)


def closes_done(path):
    """Waits for the ends of opens, which the kernel reports after close has returned."""
    eventually(lambda: unanswered(path), 0)


def as_user(uid, call, groups=()):
    def become():
        os.setgroups(groups)
        os.setgid(uid)
        os.setuid(uid)
        call()

    join(fork(become))


class Mapping:
    """A shared mapping that, unlike Python's own, keeps no descriptor open."""

    def __init__(self, fd, size):
        self.size = ctypes.c_size_t(size)
        protection = mmap.PROT_READ | mmap.PROT_WRITE
        self.address = libc.mmap(None, self.size, protection, mmap.MAP_SHARED, fd, ctypes.c_long(0))
        checked(ctypes.c_long(self.address).value)

    def write(self, offset, data):
        ctypes.memmove(self.address + offset, data, len(data))

    def unmap(self):
        checked(libc.munmap(ctypes.c_void_p(self.address), self.size))


def describe(root, times=False):
    """Everything about a tree that must be the same wherever it is seen from."""
    root = os.fsencode(root)
    tree, first_names = {}, {}
    paths = (os.path.join(top, name) for top, dirs, files in os.walk(root) for name in dirs + files)
    for path in sorted(paths):
        info = os.lstat(path)
        name = path[len(root) + 1 :]
        facts = [stat.filemode(info.st_mode), info.st_uid, info.st_gid, info.st_nlink, info.st_rdev]
        facts.append(first_names.setdefault(info.st_ino, name))
        if stat.S_ISLNK(info.st_mode):
            facts.append(os.readlink(path))
        if stat.S_ISREG(info.st_mode):
            with open(path, "rb") as file:
                facts += [info.st_size, hashlib.sha256(file.read()).hexdigest()[:16]]
        if stat.S_ISREG(info.st_mode) or stat.S_ISDIR(info.st_mode):
            keys = [key for key in os.listxattr(path) if key.startswith("user.")]
            facts.append({key: os.getxattr(path, key) for key in keys})
        if times:
            facts.append(info.st_mtime_ns)
        tree[name] = facts
    return tree


def same_tree(actual, expected, times=False):
    left, right = describe(actual, times), describe(expected, times)
    same(
        {(str(actual), name): facts for name, facts in left.items() if right.get(name) != facts},
        {(str(expected), name): facts for name, facts in right.items() if left.get(name) != facts},
    )


def status(path):
    return json.loads(run("larder", "status", path, "--json"))


@contextlib.contextmanager
def cost(path):
    """Yields a dict that afterwards holds what the block added to a mount's counters."""
    spent, before = {}, status(path)
    yield spent
    after = status(path)
    spent.update({key: after[key] - before[key] for key in ("requests", "bytes_sent", "bytes_received")})


def conflicts_in(directory):
    """The conflicts that the server keeps for a directory's files, as `larder recover` lists them."""
    items = json.loads(run("larder", "recover", directory, "--json"))
    return [it for it in items if it["kind"] == "conflict" and Path(it["path"]).parent.name == directory.name]


def conflicts(path):
    return [item for item in conflicts_in(path.parent) if Path(item["path"]).name == path.name]


def restore(path, item):
    """Restores a kept item beside a file, and returns its bytes."""
    target = path.with_name("restored")
    run("larder", "recover", path.parent, "--restore", str(item["id"]), "--to", target)
    return target.read_bytes()
