package dev.larder.server;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Key;
import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.RemotePath;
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
import java.util.function.ToIntFunction;

/** The added keys of one export. It stores their hashes only. A running server sees changes. */
public final class KeyRing {
  /** {@code path} is the directory to which the key is confined. */
  public record Entry(String name, boolean readOnly, Instant created, RemotePath path) {
    public Entry(String name, boolean readOnly, Instant created) {
      this(name, readOnly, created, RemotePath.ROOT);
    }
  }

  private record Stored(String name, byte[] hash, boolean readOnly, long created) {}

  private record Added(Stored key, RemotePath path) {
    Grant grant() {
      return new Grant(key.name, HexFormat.of().formatHex(key.hash), false, key.readOnly, path);
    }
  }

  private record Content(int format, List<Stored> keys) {}

  private record ConfinedContent(int format, List<Added> keys) {}

  /** How often a running server looks for revoked keys. */
  static final long POLL_MILLIS = 100;

  private static final int FORMAT = 1;

  private final Path stateDir;
  private final Path file;
  final KeyUses uses;

  /** Apart, because a release that knows no confinement must not take these keys for whole ones. */
  private final Path confinedFile;

  public KeyRing(Path stateDir) {
    this.stateDir = stateDir;
    this.uses = new KeyUses(stateDir);
    this.file = stateDir.resolve("keys");
    this.confinedFile = stateDir.resolve("confined-keys");
  }

  public Key add(Key owner, String name, boolean readOnly) {
    return add(owner, name, readOnly, RemotePath.ROOT);
  }

  /** Adds a key that reaches nothing outside this directory of the export. */
  public Key add(Key owner, String name, boolean readOnly, RemotePath path) {
    if (!name.matches("[\\p{L}\\p{N}][\\p{L}\\p{N}._@-]{0,63}")) {
      throw refusal(
          "'"
              + Text.printable(name)
              + "' cannot name a key: use up to 64 letters, digits and ._@-");
    }
    Key key = owner.issue();
    update(
        keys -> {
          if (keys.stream().anyMatch(added -> added.key.name.equals(name))) {
            throw refusal("there is already a key named " + name + ": revoke it first");
          }
          keys.add(
              new Added(new Stored(name, Blocks.hash(key.secret()), readOnly, Posix.now()), path));
        });
    return key;
  }

  public List<Entry> list() {
    return read().stream()
        .map(
            each ->
                new Entry(
                    each.key.name,
                    each.key.readOnly,
                    Instant.EPOCH.plusNanos(each.key.created),
                    each.path))
        .toList();
  }

  /** Empty if no server has noted a use of that key. */
  public Optional<Instant> lastUse(String name) {
    return grants().stream()
        .filter(grant -> grant.name().equals(name))
        .findFirst()
        .flatMap(uses::last);
  }

  /** Returns after a running server has had time to cut the key's mounts off. */
  public void revoke(String name) {
    List<Grant> revoked = grants().stream().filter(grant -> grant.name().equals(name)).toList();
    update(
        keys -> {
          if (!keys.removeIf(added -> added.key.name.equals(name))) {
            throw refusal("no key is named '" + Text.printable(name) + "': see 'larder key list'");
          }
        });
    Threads.sleep(3 * POLL_MILLIS);
    revoked.forEach(uses::forget);
  }

  Optional<Grant> grantFor(byte[] secret) {
    byte[] hash = Blocks.hash(secret);
    return read().stream()
        .filter(added -> MessageDigest.isEqual(added.key.hash, hash))
        .map(Added::grant)
        .findFirst();
  }

  List<Grant> grants() {
    return read().stream().map(Added::grant).toList();
  }

  private List<Added> read() {
    List<Added> all = new ArrayList<>();
    read(file, Content.class, Content::format)
        .ifPresent(
            content -> content.keys.forEach(key -> all.add(new Added(key, RemotePath.ROOT))));
    read(confinedFile, ConfinedContent.class, ConfinedContent::format)
        .ifPresent(content -> all.addAll(content.keys));
    return all;
  }

  private static <T> Optional<T> read(Path list, Class<T> type, ToIntFunction<T> format) {
    return Disk.read(list)
        .map(
            bytes ->
                Sealed.next(type, ByteBuffer.wrap(bytes))
                    .filter(content -> format.applyAsInt(content) == FORMAT)
                    .orElseThrow(
                        () ->
                            refusal(
                                Text.printable(list)
                                    + " is damaged: delete it and add the keys again")));
  }

  private void update(Consumer<List<Added>> change) {
    Disk.createDirectories(stateDir);
    try (Fd lock = Fd.open(stateDir.resolve("keys.lock"), Posix.O_RDWR | Posix.O_CREAT)) {
      lock.lock(RangeLock.wholeFile(LockType.WRITE), true);
      List<Added> keys = read();
      change.accept(keys);
      List<Stored> whole =
          keys.stream().filter(each -> each.path.isRoot()).map(Added::key).toList();
      List<Added> confined = keys.stream().filter(each -> !each.path.isRoot()).toList();
      Disk.replace(file, Sealed.seal(new Content(FORMAT, whole)), true);
      if (!confined.isEmpty() || Disk.stat(confinedFile).isPresent()) {
        Disk.replace(confinedFile, Sealed.seal(new ConfinedContent(FORMAT, confined)), true);
      }
    }
  }

  private static SetupException refusal(String message) {
    return new SetupException(SetupException.Kind.INPUT, message);
  }
}
