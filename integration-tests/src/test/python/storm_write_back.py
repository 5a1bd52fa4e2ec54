"""One program in the fault storm with write-back. Its arguments are those of storm_worker.py.

A contended directory waits for the server, so each worker mostly works in one of its own, and only
now and then visits another's or the shared one. The seed "watch" reads the export all along, which
shows the order of arrival, and "sync" waits until the mount has sent everything.
"""

import os
import select
import sys
import time

from storm_worker import FILES, LOG_SECONDS, Worker, identify

HOMES = ("home-a", "home-b", "home-c", "home-d")
SHARED = "shared"
DIRECTORIES = (*HOMES, SHARED)
WATCH_SECONDS = 0.1


class WriteBackWorker(Worker):
    sizes = (10, 300, 5_000, 5_000, 140_000) * 6 + (1_500_000,)
    directory, steps_left, has_fsynced = SHARED, 0, False

    def place(self, name):
        return f"{self.directory}/{name}"

    def choose(self):
        home = f"home-{self.name}"
        if self.steps_left == 0:
            leaves = self.directory == home
            self.directory = self.random.choice(DIRECTORIES) if leaves else home
            self.steps_left = self.random.randint(*((2, 10) if leaves else (10, 50)))
        self.steps_left -= 1
        operations = [self.rewrite, self.rename_over, self.patch, self.append]
        if self.directory == home:
            # A lock or a sync waits for the server, and so ends what piles up in a silence.
            operations = operations * 5 + [self.read, self.read_log, self.sync]
        return self.random.choice(operations + [self.read, self.read, self.read_log, self.patch_under_lock])

    def close(self, file):
        if self.random.randrange(20) == 0:
            os.fsync(file.fileno())
            self.has_fsynced = True
        file.close()

    def publish(self, name, *rest):
        self.has_fsynced = False
        super().publish(name, *rest)
        if self.has_fsynced:
            self.record("SYNCED", name, time.monotonic_ns())

    def sync(self):
        start, fd = time.monotonic_ns(), self.open(self.directory, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
        self.record("SYNCED", self.directory, start)

    def look(self, name):
        """The ids in a file; None if it is no whole version."""
        with os.fdopen(self.open(name, os.O_RDONLY), "rb") as file:
            return identify(name, file.read())

    def watch(self):
        while not select.select([sys.stdin], [], [], WATCH_SECONDS)[0]:
            period = int(time.monotonic()) // LOG_SECONDS
            for self.directory in DIRECTORIES:
                for name in map(self.place, (*FILES, f"log{period - 1}", f"log{period}")):
                    start = time.monotonic_ns()
                    try:
                        ids = self.look(name)
                    except FileNotFoundError:
                        ids = [] if "/log" in name else None
                    # The export may show a write half applied.
                    if ids is not None:
                        self.record("READ", name, start, ids=ids)

    def read_all(self):
        for self.directory in DIRECTORIES:
            for entry in os.scandir(f"{self.mount}/storm/{self.directory}"):
                name, start = self.place(entry.name), time.monotonic_ns()
                original, is_copy, _ = name.partition(".conflict-")
                if not is_copy and entry.is_file():
                    self.read(name)
                elif is_copy and self.name == "export":
                    ids = self.look(name)
                    self.record("TORN" if ids is None else "COPY", original, start, ids=ids or [])


def main(mount, name, seed, history):
    worker = WriteBackWorker(mount, name, seed, open(history, "a"))
    worker.attach()
    if seed == "first":
        for worker.directory in DIRECTORIES:
            os.mkdir(worker.directory, dir_fd=worker.root)
            for file in FILES:
                worker.rewrite(worker.place(file))
    else:
        {"watch": worker.watch, "sync": worker.sync, "final": worker.read_all}.get(seed, worker.run)()


if __name__ == "__main__":
    main(*sys.argv[1:])
