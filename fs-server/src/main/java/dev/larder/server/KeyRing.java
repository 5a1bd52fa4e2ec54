package dev.larder.server;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Key;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.Grant;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;

/** The added keys of one export. It stores their hashes only. A running server sees changes. */
public final class KeyRing {
  public record Entry(String name, boolean readOnly, Instant created) {}

  private record Stored(String name, byte[] hash, boolean readOnly, long created) {
    Grant grant() {
      return new Grant(HexFormat.of().formatHex(hash), false, readOnly);
    }
  }

  private record Content(int format, List<Stored> keys) {}

  /** How often a running server looks for revoked keys. */
  static final long POLL_MILLIS = 100;

  private static final int FORMAT = 1;

  private final Path stateDir;
  private final Path file;

  public KeyRing(Path stateDir) {
    this.stateDir = stateDir;
    this.file = stateDir.resolve("keys");
  }

  public Key add(Key owner, String name, boolean readOnly) {
    if (!name.matches("[\\p{L}\\p{N}][\\p{L}\\p{N}._@-]{0,63}")) {
      throw refusal(
          "'"
              + Text.printable(name)
              + "' cannot name a key: use up to 64 letters, digits and ._@-");
    }
    Key key = owner.issue();
    update(
        keys -> {
          if (keys.stream().anyMatch(stored -> stored.name.equals(name))) {
            throw refusal("there is already a key named " + name + ": revoke it first");
          }
          keys.add(new Stored(name, Blocks.hash(key.secret()), readOnly, Posix.now()));
        });
    return key;
  }

  public List<Entry> list() {
    return read().stream()
        .map(key -> new Entry(key.name, key.readOnly, Instant.EPOCH.plusNanos(key.created)))
        .toList();
  }

  /** Returns after a running server has had time to cut the key's mounts off. */
  public void revoke(String name) {
    update(
        keys -> {
          if (!keys.removeIf(stored -> stored.name.equals(name))) {
            throw refusal("no key is named '" + Text.printable(name) + "': see 'larder key list'");
          }
        });
    Threads.sleep(3 * POLL_MILLIS);
  }

  Optional<Grant> grantFor(byte[] secret) {
    byte[] hash = Blocks.hash(secret);
    return read().stream()
        .filter(key -> MessageDigest.isEqual(key.hash, hash))
        .map(Stored::grant)
        .findFirst();
  }

  List<Grant> grants() {
    return read().stream().map(Stored::grant).toList();
  }

  private List<Stored> read() {
    Optional<byte[]> bytes = Disk.read(file);
    if (bytes.isEmpty()) {
      return List.of();
    }
    return Sealed.next(Content.class, ByteBuffer.wrap(bytes.get()))
        .filter(content -> content.format == FORMAT)
        .orElseThrow(
            () -> refusal(Text.printable(file) + " is damaged: delete it and add the keys again"))
        .keys;
  }

  private void update(Consumer<List<Stored>> change) {
    Disk.createDirectories(stateDir);
    try (Fd lock = Fd.open(stateDir.resolve("keys.lock"), Posix.O_RDWR | Posix.O_CREAT)) {
      lock.lock(RangeLock.wholeFile(LockType.WRITE), true);
      List<Stored> keys = new ArrayList<>(read());
      change.accept(keys);
      Disk.replace(file, Sealed.seal(new Content(FORMAT, keys)), true);
    }
  }

  private static SetupException refusal(String message) {
    return new SetupException(SetupException.Kind.INPUT, message);
  }
}
