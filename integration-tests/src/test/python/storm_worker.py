"""One program in the fault storm: storm_worker.py MOUNT NAME SEED HISTORY

Reads and writes shared files at random until its standard input closes, and records each operation
as a line of JSON for Checker.java. The seed "first" makes the files instead, and "final" reads each.

A version of a file is a header, with the version's id and a hash of the rest, and a random body.
A line of a log is an id and its hash. So each read can tell what it saw, and whether that was whole.
"""

import errno
import fcntl
import hashlib
import json
import os
import random
import select
import sys
import time

HEADER = 64
SIZES = (10, 5_000, 140_000, 300_000) * 4 + (1_500_000,)
REPLACED, PATCHED, LOCKED = ("replaced0", "replaced1"), ("patched0", "patched1"), "locked"
FILES = (*REPLACED, *PATCHED, LOCKED)
LOG_SECONDS = 5
PAUSE_SECONDS = 0.04


def digest(data):
    return hashlib.sha256(data).hexdigest()[:24]


def header(version, body):
    return f"{version} {digest(version.encode() + body)}".encode().ljust(HEADER)


def log_line(version):
    return f"{version} {digest(version.encode())}\n".encode()


def identify(name, data):
    """The ids in a file's bytes, or None if they are no whole version."""
    if os.path.basename(name).startswith("log"):
        ids = [line.split(b" ")[0].decode("latin-1") for line in data.splitlines()]
        return ids if data == b"".join(map(log_line, ids)) else None
    version = data[:HEADER].split(b" ")[0].decode("latin-1")
    return [version] if data[:HEADER] == header(version, data[HEADER:]) else None


class Worker:
    sizes = SIZES

    def __init__(self, mount, name, seed, history):
        self.mount, self.name, self.history = mount, name, history
        self.random = random.Random(seed)
        self.count = 0
        self.root = None

    def record(self, kind, file, start, **fields):
        event = dict(kind=kind, worker=self.name, file=file, start=start, end=time.monotonic_ns())
        print(json.dumps(event | fields), file=self.history, flush=True)

    def new_id(self):
        self.count += 1
        return f"{self.name}.{self.count}"

    def place(self, name):
        return name

    def pick(self, names):
        return self.place(self.random.choice(names))

    def open(self, name, flags):
        return os.open(name, flags, 0o644, dir_fd=self.root)

    def observe(self, name, fd, start):
        data = b"".join(iter(lambda: os.read(fd, 1 << 20), b""))
        ids = identify(name, data)
        self.record("READ" if ids is not None else "TORN", name, start, ids=ids or [])
        return ids, data

    def publish(self, name, version, base, prepare, commit):
        """Only commit() may make the version visible; if that fails, it may or may not have."""
        kind, start = "UNCLOSED", time.monotonic_ns()
        try:
            prepare()
            kind, start = "UNSURE", time.monotonic_ns()
            commit()
            kind = "ACKNOWLEDGED"
        finally:
            self.record(kind, name, start, ids=[version], base=base)

    def write_and_close(self, name, file, version, pieces, base=None):
        def write():
            for offset, data in pieces:
                file.seek(offset)
                while data:
                    data = data[file.write(data) :]

        self.publish(name, version, base, write, lambda: self.close(file))

    def close(self, file):
        file.close()

    def file(self, name, flags):
        return os.fdopen(self.open(name, flags), "r+b" if flags & os.O_RDWR else "wb", buffering=0)

    def fresh(self):
        version, body = self.new_id(), self.random.randbytes(self.random.choice(self.sizes))
        return version, header(version, body) + body

    def read(self, name=None):
        name = name or self.pick(FILES)
        start = time.monotonic_ns()
        with os.fdopen(self.open(name, os.O_RDONLY), "rb") as file:
            try:
                self.observe(name, file.fileno(), start)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
                self.record("GONE", name, start)

    def read_log(self):
        name, start = self.log_name(), time.monotonic_ns()
        try:
            self.read(name)
        except FileNotFoundError:
            self.record("READ", name, start, ids=[])

    def rewrite(self, name=None):
        name = name or self.pick(REPLACED)
        version, data = self.fresh()
        with self.file(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as file:
            self.write_and_close(name, file, version, [(0, data)])

    def rename_over(self):
        name = self.pick(REPLACED)
        version, data = self.fresh()
        scratch = os.path.join(os.path.dirname(name), version)
        draft = f"{scratch}/draft"

        def prepare():
            os.mkdir(scratch, dir_fd=self.root)
            with os.fdopen(self.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL), "wb") as file:
                file.write(data)

        def commit():
            start = time.monotonic_ns()
            try:
                os.rename(draft, name, src_dir_fd=self.root, dst_dir_fd=self.root)
            finally:
                self.record("RENAME", name, start, ids=[version])

        self.publish(name, version, None, prepare, commit)
        os.rmdir(scratch, dir_fd=self.root)

    def patch(self, name=None):
        name, start = name or self.pick(PATCHED), time.monotonic_ns()
        with self.file(name, os.O_RDWR) as file:
            if os.path.basename(name) == LOCKED:
                fcntl.flock(file, fcntl.LOCK_EX)
                start = time.monotonic_ns()
            ids, data = self.observe(name, file.fileno(), start)
            if ids is None:
                return
            body, pieces = bytearray(data[HEADER:]), []
            for _ in range(self.random.randint(1, 3)):
                offset = self.random.randrange(min(len(body), 300_000))
                change = self.random.randbytes(self.random.choice((1, 3_000, 3_000, 140_000)))
                body[offset : offset + len(change)] = change
                pieces.append((HEADER + offset, change))
            version = self.new_id()
            pieces.append((0, header(version, bytes(body))))
            self.write_and_close(name, file, version, pieces, base=ids[0])

    def patch_under_lock(self):
        self.patch(self.place(LOCKED))

    def append(self):
        name, version = self.log_name(), self.new_id()
        with self.file(name, os.O_WRONLY | os.O_CREAT | os.O_APPEND) as file:
            self.write_and_close(name, file, version, [(0, log_line(version))])

    def log_name(self):
        return self.place(f"log{int(time.monotonic()) // LOG_SECONDS}")

    def attach(self):
        """Opens the shared directory. It is absent or dead while the mount restarts."""
        while self.root is None:
            try:
                self.root = os.open(f"{self.mount}/storm", os.O_PATH)
            except OSError:
                time.sleep(0.02)

    def choose(self):
        operations = [self.read] * 6 + [self.read_log, self.append] * 2
        operations += [self.rewrite, self.rename_over, self.patch, self.patch, self.patch_under_lock]
        return self.random.choice(operations)

    def run(self):
        while not select.select([sys.stdin], [], [], PAUSE_SECONDS)[0]:
            self.attach()
            operation, start = self.choose(), time.monotonic_ns()
            try:
                operation()
            except OSError as error:
                self.record("ERROR", operation.__name__, start, error=errno.errorcode[error.errno])
                if error.errno in (errno.ENOTCONN, errno.ECONNABORTED):
                    os.close(self.root)
                    self.root = None
                time.sleep(0.05)


def main(mount, name, seed, history):
    worker = Worker(mount, name, seed, open(history, "a"))
    worker.attach()
    if seed == "first":
        for file in FILES:
            worker.rewrite(file)
    elif seed == "final":
        for entry in os.scandir(f"{mount}/storm"):
            if entry.is_file():
                worker.read(entry.name)
    else:
        worker.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
