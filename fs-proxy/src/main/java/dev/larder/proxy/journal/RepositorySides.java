package dev.larder.proxy.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Git;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.git.LostObjects;
import dev.larder.proxy.git.Sides;
import java.io.ByteArrayOutputStream;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.Predicate;
import java.util.stream.Stream;

/** One repository in the journal, in the cache and on the server. It fetches what is asked for. */
final class RepositorySides implements Sides {
  /**
   * git only ever replaces these, so their ids tell. A version may differ through our own batches
   * before the link went, and a false alarm would cost us the checkout.
   */
  private static final Set<String> NEVER_EDITED = Set.of("HEAD", "index", "packed-refs");

  private final Journal journal;
  private final PendingRepository pending;
  private final ServerTree server;
  private final Map<String, Attr> known;
  private final Predicate<Attr> isAsLeft;
  private final Set<String> onServer;
  private final Set<String> changed = new TreeSet<>();
  private final Map<String, String> fetched = new HashMap<>();

  /** {@code known} has the files as the mount last heard of them, before it looked. */
  RepositorySides(
      Journal journal,
      PendingRepository pending,
      ServerTree server,
      Map<String, Attr> known,
      Predicate<Attr> isAsLeft) {
    this.journal = journal;
    this.pending = pending;
    this.server = server;
    this.known = known;
    this.isAsLeft = isAsLeft;
    onServer = server.files();
    pending.last.keySet().stream().filter(RepositorySides::isMerged).forEach(changed::add);
    // Someone has deleted the lock that held the new content, and so has called that change off.
    changed.removeIf(
        name ->
            hasContent(name) && pending.contentAt(name).isEmpty() && sentBefore(name).isEmpty());
  }

  static boolean isMerged(String name) {
    Git.Role role = Git.Role.of(name);
    return role == Git.Role.REF || role == Git.Role.CHECKOUT;
  }

  /** Whether someone else has changed a ref, a log or the checkout. */
  boolean isContested() {
    return Stream.of(changed, onServer, known.keySet())
        .flatMap(Set::stream)
        .anyMatch(name -> isMerged(name) && !isUntouched(name));
  }

  @Override
  public Set<String> changed() {
    return changed;
  }

  @Override
  public boolean hasContent(String name) {
    return changed.contains(name) && pending.last.getOrDefault(name, 0L) != 0;
  }

  @Override
  public Optional<String> ours(String name) {
    if (!hasContent(name)) {
      return Optional.empty();
    }
    List<Logged> parts = pending.contentAt(name);
    if (parts.isEmpty()) {
      return sentBefore(name).map(bytes -> new String(bytes, ISO_8859_1));
    }
    byte[] content = new byte[Math.toIntExact(parts.get(parts.size() - 1).size)];
    int start = 0;
    // A log of which the journal has only the end is still a log without its beginning.
    if (parts.get(0).isPartial) {
      int missing = (int) parts.get(0).appendedFrom;
      Optional<byte[]> before = sentBefore(name).filter(bytes -> bytes.length >= missing);
      before.ifPresent(bytes -> System.arraycopy(bytes, 0, content, 0, missing));
      start = before.isPresent() ? 0 : missing;
    }
    parts.stream()
        .flatMap(journal.segments::extentsOf)
        .forEach(
            it -> System.arraycopy(it.data(), 0, content, (int) it.offset(), it.data().length));
    return Optional.of(new String(content, start, content.length - start, ISO_8859_1));
  }

  /** What the file that gets this name held before its pending changes. */
  private Optional<byte[]> sentBefore(String name) {
    long id = pending.last.getOrDefault(name, 0L);
    return server.entries.entrySet().stream()
        .filter(entry -> entry.getValue().id() == id)
        .findFirst()
        .map(entry -> server.read(entry.getKey()))
        .or(() -> cached(id));
  }

  @Override
  public Set<String> onServer() {
    return onServer;
  }

  @Override
  public Optional<String> theirs(String name) {
    return onServer.contains(name)
        ? Optional.of(fetched.computeIfAbsent(name, it -> new String(server.read(it), ISO_8859_1)))
        : Optional.empty();
  }

  @Override
  public boolean isUntouched(String name) {
    Attr last = known.get(name);
    Expected built =
        pending.expected.getOrDefault(
            name, last == null ? Expected.NONE : new Expected(last.id(), last.version()));
    Attr now = onServer.contains(name) ? server.entries.get(name) : null;
    return now == null
        ? built.key() == 0
        : now.id() == built.key()
            && (NEVER_EDITED.contains(name)
                || now.version().sameContent(built.version())
                || isAsLeft.test(now));
  }

  @Override
  public boolean wasKnown(String name) {
    return known.containsKey(name);
  }

  /** The cached files with objects that the server has lost. Call it once those are listed. */
  Map<String, Attr> lostObjects() {
    List<String> gone =
        known.keySet().stream()
            .filter(name -> Git.Role.of(name) == Git.Role.OBJECT)
            .filter(name -> !server.entries.containsKey(name) && !pending.last.containsKey(name))
            .toList();
    Map<String, Attr> lost = new LinkedHashMap<>();
    LostObjects.among(gone, server.files(), this::objectFile)
        .forEach(name -> lost.put(name, requireNonNull(known.get(name))));
    return lost;
  }

  private Optional<byte[]> objectFile(String name) {
    return server.entries.containsKey(name)
        ? Optional.of(server.read(name))
        : cached(requireNonNull(known.get(name)).id());
  }

  private Optional<byte[]> cached(long id) {
    Copy copy = journal.cache.acquire(id);
    if (copy == null) {
      return Optional.empty();
    }
    try {
      ByteArrayOutputStream content = new ByteArrayOutputStream();
      for (long block = 0; block < Blocks.count(copy.size()); block++) {
        byte[] data = copy.read(block);
        if (data == null) {
          return Optional.empty();
        }
        content.writeBytes(data);
      }
      return Optional.of(content.toByteArray());
    } finally {
      journal.cache.release(copy, false);
    }
  }
}
