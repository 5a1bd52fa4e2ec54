package dev.larder.it.semantics;

import dev.larder.it.harness.Sample;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Locks that end with a close, and locks that many wait for. */
interface LockLifeTests extends MountedTests {
  /** The two kinds of lock that belong to an open file, and not to a process. */
  String OPEN_FILE_LOCKS =
      """
      def flock(fd, wait):
          fcntl.flock(fd, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
      def ofd(fd, wait):
          command = fcntl.F_OFD_SETLKW if wait else fcntl.F_OFD_SETLK
          fcntl.fcntl(fd, command, struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0))
      """;

  @Test
  default void locksThatEndWithTheCloseLoseNoUpdate() {
    int rounds = Integer.getInteger("larder.lock.rounds", Sample.of(25, 120));
    python(
        OPEN_FILE_LOCKS
            + "rounds = %d\n".formatted(rounds)
            + """
            def count(path, lock):
                for _ in range(rounds):
                    fd = os.open(path, O_RDWR)
                    lock(fd, True)
                    os.pwrite(fd, b"%d" % (int(contents(fd)) + 1), 0)
                    os.close(fd)
            for lock in (flock, ofd):
                (A / lock.__name__).write_bytes(b"0")
                join(*[fork(count, root / lock.__name__, lock) for root in (A, B, A, B)])
                everywhere(lock.__name__, b"%d" % (4 * rounds))
            """);
  }

  @Test
  default void aLockIsFreeRightAfterTheCloseAndThenExcludesOthers() {
    python(
        OPEN_FILE_LOCKS
            + """
            (A / "f").touch()
            direct = os.open(E / "f", O_RDWR)
            for lock in (flock, ofd):
                for number in range(sample(60, 300)):
                    # Another descriptor in between, so that the kernel's owner is not always reused.
                    spare = os.open(A / "f", O_RDONLY) if number % 2 else None
                    fd = os.open(A / "f", O_RDWR)
                    lock(fd, False)
                    fails("EAGAIN", lock, direct, False)
                    os.close(fd)
                    if spare is not None:
                        os.close(spare)
            """);
  }

  @Test
  @Tag("long")
  default void moreWaitersThanRequestThreadsCanBeServedAndKilled() {
    python(
        """
        import threading
        threading.stack_size(256 * KIB)
        def crowd(holder):
            os.close(holder)
            resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))
            def take(fd):
                fcntl.flock(fd, fcntl.LOCK_EX)
                fcntl.flock(fd, fcntl.LOCK_UN)
            files = [os.open(A / "f", O_RDONLY) for _ in range(1100)]
            threads = [threading.Thread(target=take, args=[fd]) for fd in files]
            for thread in threads:
                thread.start()
            (L / str(os.getpid())).touch()
            for thread in threads:
                thread.join()
        def start_crowd(holder):
            pid = fork(crowd, holder)
            eventually((L / str(pid)).exists, True, 30)
            (A / "other").write_bytes(b"still served")
            assert running(pid)
            return pid
        for root in (A, B):
            holder = os.open(root / "f", O_RDWR | O_CREAT)
            fcntl.flock(holder, fcntl.LOCK_EX)
            killed = start_crowd(holder)
            os.kill(killed, signal.SIGKILL)
            eventually(lambda: running(killed), False, 30)
            served = start_crowd(holder)
            fcntl.flock(holder, fcntl.LOCK_UN)
            join(served)
        """);
  }

  @Test
  default void twoSharersThatBothConvertDoNotWaitForEachOther() {
    python(
        """
        (A / "f").touch()
        files = [os.open(A / "f", O_RDWR) for _ in range(2)]
        def convert(fd):
            fcntl.flock(fd, fcntl.LOCK_EX)
            fcntl.flock(fd, fcntl.LOCK_UN)
        for fd in files:
            fcntl.flock(fd, fcntl.LOCK_SH)
        join(*[fork(convert, fd) for fd in files])
        """);
  }

  @Test
  default void unlockingPublishesWhatWasStoredThroughAMapping() {
    python(
        """
        def three_bytes(fd, how):
            fcntl.lockf(fd, how, 3)
        for lock in (fcntl.flock, fcntl.lockf, three_bytes):
            name = lock.__name__
            (A / name).write_bytes(b"old")
            fd = os.open(A / name, O_RDWR)
            mapping = Mapping(fd, 3)
            lock(fd, fcntl.LOCK_EX)
            mapping.write(0, b"new")
            lock(fd, fcntl.LOCK_UN)
            same((B / name).read_bytes(), b"new")
        """);
  }
}
