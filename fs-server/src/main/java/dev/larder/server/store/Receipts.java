package dev.larder.server.store;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.Reserve;
import dev.larder.server.support.StateDir;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Which mutations have been applied: for each session a file with one record for each slot. */
public final class Receipts {
  /** With the file that the mutation concerned and, for a publish, the stamp that it made. */
  public record Receipt(long number, Reply.Outcome outcome, long id, long stamp) {}

  private static final int SLOT_BYTES = 64;
  private static final Duration RETENTION = Duration.ofDays(30);

  private final Path directory;
  private final Reserve reserve;

  public Receipts(StateDir state) {
    directory = state.directory("receipts");
    reserve = state.reserve();
  }

  /** The receipt of the latest mutation in this one's slot, which may be this one. */
  Optional<Receipt> latestInSlot(Request.Op op) {
    byte[] slot = new byte[SLOT_BYTES];
    try (Fd file = Fd.open(fileOf(op.session()), Posix.O_RDONLY)) {
      file.read(offsetOf(op), slot, 0, SLOT_BYTES);
    } catch (FsException e) {
      if (!e.is(Errno.ENOENT)) {
        throw e;
      }
    }
    return Sealed.next(Receipt.class, ByteBuffer.wrap(slot));
  }

  /** This mutation's receipt. Refuses a mutation that the mount has long given up. */
  public Optional<Receipt> find(Request.Op op) {
    Optional<Receipt> latest = latestInSlot(op);
    if (latest.isPresent() && latest.get().number > op.number()) {
      throw new FsException(Errno.ESTALE, "a later mutation has taken this one's slot");
    }
    return latest.filter(receipt -> receipt.number == op.number());
  }

  /** Whether this mutation or a later one of its session has a receipt. */
  public boolean hasAnyFrom(Request.Op first) {
    return readAll(fileOf(first.session())).stream().anyMatch(it -> it.number >= first.number());
  }

  private static List<Receipt> readAll(Path file) {
    byte[] slots = Disk.read(file).orElse(new byte[0]);
    List<Receipt> all = new ArrayList<>();
    for (int at = 0; at < slots.length; at += SLOT_BYTES) {
      Sealed.next(
              Receipt.class, ByteBuffer.wrap(slots, at, Math.min(SLOT_BYTES, slots.length - at)))
          .ifPresent(all::add);
    }
    return all;
  }

  public void write(Request.Op op, Reply.Outcome outcome, long id, long stamp, boolean durable) {
    reserve.run(() -> write(op, new Receipt(op.number(), outcome, id, stamp), durable));
  }

  private void write(Request.Op op, Receipt receipt, boolean durable) {
    try (Fd file = Fd.open(fileOf(op.session()), Posix.O_RDWR | Posix.O_CREAT)) {
      if (file.stat().size() == 0) {
        Disk.sync(directory);
      }
      file.write(offsetOf(op), Sealed.seal(receipt));
      if (durable) {
        file.sync();
      }
    }
  }

  /** Adds the later receipts that another state directory has for this session. */
  void merge(long session, Path otherState) {
    List<Receipt> theirs =
        readAll(otherState.resolve(directory.getFileName()).resolve(Disk.nameOf(session)));
    for (Receipt receipt : theirs) {
      Request.Op op = new Request.Op(session, receipt.number);
      if (latestInSlot(op).filter(own -> own.number >= receipt.number).isEmpty()) {
        write(op, receipt.outcome, receipt.id, receipt.stamp, false);
      }
    }
    if (!theirs.isEmpty() && Disk.stat(fileOf(session)).isPresent()) {
      Disk.sync(fileOf(session));
    }
  }

  /** Takes back a receipt that could not be made durable. */
  void withdraw(Request.Op op) {
    if (Disk.stat(fileOf(op.session())).isEmpty()) {
      return;
    }
    try (Fd file = Fd.open(fileOf(op.session()), Posix.O_RDWR)) {
      if (latestInSlot(op).filter(receipt -> receipt.number == op.number()).isPresent()) {
        file.write(offsetOf(op), new byte[SLOT_BYTES]);
      }
      // Also if it is gone: an earlier try may have failed here.
      file.sync();
    }
  }

  void forget(long session) {
    Disk.delete(fileOf(session));
  }

  /** A mount that crashed may come back and retry, so its receipts stay for a long time. */
  public void prune() {
    for (long session : Disk.listIds(directory, "")) {
      if (StateDir.idleFor(fileOf(session), RETENTION)) {
        forget(session);
      }
    }
  }

  static int slotOf(Request.Op op) {
    return Math.floorMod(op.number(), Limits.OPERATION_SLOTS);
  }

  private static long offsetOf(Request.Op op) {
    return (long) slotOf(op) * SLOT_BYTES;
  }

  private Path fileOf(long session) {
    return directory.resolve(Disk.nameOf(session));
  }
}
