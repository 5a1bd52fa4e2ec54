package dev.larder.it.semantics;

import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Sample;
import org.junit.jupiter.api.Test;

/** flock and fcntl locks between mounts. */
interface LockTests extends MountedTests {

  @Test
  default void flockHoldsBetweenMounts() {
    python(
        """
        (A / "f").touch()
        a, b = os.open(A / "f", O_RDWR), os.open(B / "f", O_RDWR)
        fcntl.flock(a, fcntl.LOCK_SH)
        fails("EAGAIN", fcntl.flock, b, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(b, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.flock(b, fcntl.LOCK_UN)
        fcntl.flock(a, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fails("EAGAIN", fcntl.flock, b, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fails("EAGAIN", fcntl.flock, os.open(A / "f", O_RDWR), fcntl.LOCK_SH | fcntl.LOCK_NB)
        os.rename(B / "f", B / "g")
        fails("EAGAIN", fcntl.flock, os.open(B / "g", O_RDWR), fcntl.LOCK_SH | fcntl.LOCK_NB)
        os.close(a)
        fcntl.flock(b, fcntl.LOCK_EX)
        """);
  }

  /** On a local disk they never meet. GlusterFS and NFS treat an flock as a range. */
  @Test
  default void theTwoKindsOfLockMeetOnlyIfTheyDoInTheExport() {
    python(
        """
        def range_beside_flock(one, other):
            fcntl.flock(os.open(one, O_RDWR | O_CREAT), fcntl.LOCK_EX)
            return outcome(fcntl.lockf, os.open(other, O_RDWR), fcntl.LOCK_EX | fcntl.LOCK_NB)

        same(range_beside_flock(A / "f", B / "f"), range_beside_flock(E / "g", E / "g"))
        """);
  }

  @Test
  default void byteRangesHoldBetweenMounts() {
    python(
        """
        def attempt(fd, kind, start, length):
            return outcome(fcntl.lockf, fd, kind | fcntl.LOCK_NB, length, start)

        (A / "f").touch()
        a, b = os.open(A / "f", O_RDWR), os.open(B / "f", O_RDWR)
        same(attempt(a, fcntl.LOCK_EX, 100, 100), "ok")
        same(attempt(b, fcntl.LOCK_SH, 199, 1), "EAGAIN")
        same(attempt(b, fcntl.LOCK_EX, 0, 100), "ok")
        same(attempt(b, fcntl.LOCK_SH, 200, 0), "ok")
        same(attempt(a, fcntl.LOCK_SH, 1 << 40, 1), "ok")
        same(attempt(a, fcntl.LOCK_EX, 1 << 41, 1), "EAGAIN")
        query = struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 150, 1, 0)
        holder = struct.unpack("hhqqi4x", fcntl.fcntl(b, fcntl.F_GETLK, query))
        same(holder[:4], (fcntl.F_WRLCK, 0, 100, 100))
        fcntl.lockf(a, fcntl.LOCK_UN, 20, 140)
        same([attempt(b, fcntl.LOCK_EX, at, 1) for at in (139, 140, 159, 160)], ["EAGAIN", "ok", "ok", "EAGAIN"])
        # Closing any descriptor for the file drops the process's locks.
        os.close(os.open(A / "f", O_RDONLY))
        same(attempt(b, fcntl.LOCK_EX, 0, 0), "ok")
        """);
  }

  @Test
  default void lockingMovesToTheNewestVersionAndUnlockingPublishes() {
    python(
        """
        for lock in (fcntl.flock, fcntl.lockf):
            (A / "f").write_bytes(b"old")
            a, b = os.open(A / "f", O_RDWR), os.open(B / "f", O_RDWR)
            same(contents(b), b"old")
            lock(a, fcntl.LOCK_EX)
            os.pwrite(a, b"new and longer", 0)
            lock(a, fcntl.LOCK_UN)
            same((E / "f").read_bytes(), b"new and longer")
            same(contents(b), b"old")
            lock(b, fcntl.LOCK_SH)
            same(os.fstat(b).st_size, 14)
            same(contents(b), b"new and longer")
            os.close(a)
            os.close(b)
        """);
  }

  @Test
  default void aCounterUnderALockLosesNoUpdate() {
    python(
        """
        rounds = sample(8, 20)
        def count(root, lock):
            fd = os.open(root / lock.__name__, O_RDWR)
            for _ in range(rounds):
                lock(fd, fcntl.LOCK_EX)
                os.pwrite(fd, b"%d" % (int(contents(fd)) + 1), 0)
                lock(fd, fcntl.LOCK_UN)

        for lock in (fcntl.flock, fcntl.lockf):
            (A / lock.__name__).write_bytes(b"0")
            join(*[fork(count, root, lock) for root in (A, B, A, B)])
            everywhere(lock.__name__, b"%d" % (4 * rounds))
        """);
  }

  @Test
  default void theFlockCommandGuardsAnotherFile() {
    bash(
        """
        echo 0 > "$A/count"
        count() {
          cd "$1"
          for _ in {1..15}; do flock lock bash -c 'n=$(< count); echo $((n + 1)) > count'; done
        }
        count "$A" & first=$!
        count "$B" & second=$!
        wait "$first"
        wait "$second"
        test "$(cat "$A/count" "$B/count" "$E/count" | uniq)" = 30
        """);
  }

  @Test
  default void aWaitingLockCanBeInterrupted() {
    python(
        """
        def interrupt(*_):
            raise OSError(errno.EINTR, "interrupted")

        signal.signal(signal.SIGALRM, interrupt)
        for lock in (fcntl.flock, fcntl.lockf):
            name = lock.__name__
            a, b = os.open(A / name, O_CREAT | O_RDWR), os.open(B / name, O_CREAT | O_RDWR)
            lock(a, fcntl.LOCK_EX)
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            fails("EINTR", lock, b, fcntl.LOCK_EX)
            waiter = fork(lambda: lock(os.open(B / name, O_RDWR), fcntl.LOCK_EX))
            eventually(lambda: unanswered(B) > 0, True)
            assert running(waiter)
            os.kill(waiter, signal.SIGKILL)
            os.waitpid(waiter, 0)
            # This returns when the server has heard of that.
            os.utime(B)
            # Neither abandoned wait may take the lock later.
            lock(a, fcntl.LOCK_UN)
            time.sleep(0.1)
            lock(a, fcntl.LOCK_EX | fcntl.LOCK_NB)
        """);
  }

  @Test
  default void manyWaitersDoNotStarveTheMount() {
    python(
        """
        def wait_for_lock():
            os.close(holder)
            fcntl.flock(os.open(B / "f", O_RDWR), fcntl.LOCK_EX)

        holder = os.open(B / "f", O_CREAT | O_RDWR)
        fcntl.flock(holder, fcntl.LOCK_EX)
        waiters = [fork(wait_for_lock) for _ in range(40)]
        eventually(lambda: unanswered(B) >= len(waiters), True, 30)
        (B / "g").write_bytes(b"still working")
        everywhere("g", b"still working")
        assert all(running(waiter) for waiter in waiters)
        fcntl.flock(holder, fcntl.LOCK_UN)
        join(*waiters)
        """);
  }

  @Test
  default void sqliteWritersOnTwoMountsLoseNoUpdate() {
    bash(
        "rounds=%d\n".formatted(Sample.of(10, 25))
            + """
        sqlite3 "$A/db" 'create table counter(n); insert into counter values (0); create table log(line)'
        write() {
          for _ in $(seq $rounds); do
            echo 'begin immediate; update counter set n = n + 1; insert into log values (randomblob(3000)); commit;'
          done | sqlite3 -bail -cmd '.timeout 60000' "$1/db"
        }
        write "$A" & first=$!
        write "$B" & second=$!
        wait "$first"
        wait "$second"
        for root in "$A" "$B" "$E"; do
          test "$(sqlite3 "$root/db" 'pragma integrity_check; select n from counter; select count(*) from log' | xargs)" = "ok $((2 * rounds)) $((2 * rounds))"
        done
        """);
  }

  @Test
  default void aDeadMountsLockLapsesAndItsWritesAreNeverPublished() {
    Mount doomed = rig().mount("doomed", topology().serverA());
    Sandbox sandbox = sandbox();
    sandbox
        .with("C", doomed.path(sandbox.name()))
        .with("MOUNT_PID", doomed.pid())
        .python(
            """
            (A / "f").write_bytes(b"old")
            stale = os.open(Path(os.environ["C"], "f"), O_RDWR)
            fcntl.lockf(stale, fcntl.LOCK_EX)
            os.pwrite(stale, b"written under a lost lock", 0)
            fd = os.open(B / "f", O_RDWR)
            fails("EAGAIN", fcntl.lockf, fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            freeze(int(os.environ["MOUNT_PID"]))
            try:
                fcntl.lockf(fd, fcntl.LOCK_EX)
                os.pwrite(fd, b"new", 0)
                os.close(fd)
            finally:
                os.kill(int(os.environ["MOUNT_PID"]), signal.SIGCONT)
            assert outcome(os.fsync, stale) != "ok"
            assert outcome(os.close, stale) != "ok"
            everywhere("f", b"new")
            """);
    doomed.unmount();
    sandbox.python("everywhere('f', b'new')");
  }
}
