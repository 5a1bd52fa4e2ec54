package dev.larder.server.failover;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.LockType;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.FormatFile;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.Arrays;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * The lock on the file {@code active} in the state directory, and the claim that its holder writes
 * there. A cluster filesystem can take a lock away without a word, so the holder keeps checking
 * both.
 */
public final class ActiveLock implements Held {
  /**
   * @param epoch counts the takeovers
   * @param holder random, since two servers that each believe they have the lock count alike
   * @param lingerMillis for how long after a good check this server, or one before it, may go on
   *     making changes; 0 once it has stopped
   */
  private record Claim(int format, long epoch, long holder, long lingerMillis) {}

  private static final int FORMAT = 1;
  private static final int CLAIM_BYTES = 64;

  private final Path file;
  private final Fd locked;
  private final Claim claim;
  private final long waitMillis;

  private ActiveLock(Path file, Fd locked, long lingerMillis) {
    this.file = file;
    this.locked = locked;
    Optional<Claim> earlier = read(locked);
    if (earlier.isPresent() && earlier.get().format != FORMAT) {
      throw new SetupException(
          SetupException.Kind.INPUT, Text.printable(file) + " is from a newer Larder: upgrade");
    }
    boolean neverServed = Disk.stat(file.resolveSibling(FormatFile.NAME)).isEmpty();
    waitMillis = earlier.map(Claim::lingerMillis).orElse(neverServed ? 0 : lingerMillis);
    claim =
        new Claim(
            FORMAT,
            earlier.map(Claim::epoch).orElse(0L) + 1,
            new SecureRandom().nextLong(),
            Math.max(waitMillis, lingerMillis));
    write(claim);
  }

  /** Takes the lock and writes a new claim. Returns null if another server has it. */
  public static @Nullable ActiveLock tryTake(Path stateDir, long lingerMillis) {
    Path file = stateDir.resolve("active");
    Fd fd = Fd.open(file, Posix.O_RDWR | Posix.O_CREAT);
    try {
      if (fd.tryFlock(LockType.WRITE)) {
        return new ActiveLock(file, fd, lingerMillis);
      }
    } catch (RuntimeException | Error e) {
      fd.close();
      throw e;
    }
    fd.close();
    return null;
  }

  public long epoch() {
    return claim.epoch;
  }

  /** For how long after this lock was taken an earlier server may still make changes. */
  public long waitMillis() {
    return waitMillis;
  }

  /** Asks the storage why this server no longer has the lock. Empty if it still has. */
  public Optional<String> whyLost() {
    try (Fd again = Fd.open(file, Posix.O_RDONLY)) {
      if (again.tryFlock(LockType.READ)) {
        return Optional.of("the storage has dropped its lock");
      }
      return read(again).equals(Optional.of(claim))
          ? Optional.empty()
          : Optional.of("another server has taken over");
    } catch (FsException e) {
      return Optional.of("it cannot check its lock on " + e.getMessage());
    }
  }

  /** Spares the next server its wait. No change may be under way, or follow. */
  public void markStopped() {
    if (whyLost().isEmpty()) {
      write(new Claim(FORMAT, claim.epoch, claim.holder, 0));
    }
  }

  private void write(Claim next) {
    locked.write(0, Arrays.copyOf(Sealed.seal(next), CLAIM_BYTES));
    locked.sync();
  }

  private static Optional<Claim> read(Fd file) {
    // This machine may have cached what it read before another one wrote.
    file.dropPages(0, 0);
    byte[] bytes = new byte[CLAIM_BYTES];
    file.read(0, bytes, 0, CLAIM_BYTES);
    return Sealed.next(Claim.class, ByteBuffer.wrap(bytes));
  }

  @Override
  public void close() {
    locked.close();
  }
}
