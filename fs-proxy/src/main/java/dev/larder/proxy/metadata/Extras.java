package dev.larder.proxy.metadata;

import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.wire.Reply;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.LongPredicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Symlinks' targets and xattrs. Each holds for one stamp of its file, and offline for any. */
public final class Extras {
  private record Stamped<T>(long stamp, T value) {}

  /** As it is saved. It has either a target or xattrs. */
  record Saved(long id, long stamp, byte[] target, List<Reply.Xattr> xattrs) {}

  private static final int XATTR_BYTES = 24 << 20;
  private static final int TARGET_BYTES = 8 << 20;
  private static final int ENTRY_BYTES = 128;

  private final PinnableCache<Stamped<byte[]>> targets;
  private final PinnableCache<Stamped<List<Reply.Xattr>>> xattrs;
  private final LongAdder changes = new LongAdder();

  public Extras() {
    this(id -> false);
  }

  Extras(LongPredicate isPinned) {
    targets =
        new PinnableCache<>(
            isPinned,
            Caffeine.newBuilder()
                .executor(Runnable::run)
                .maximumWeight(TARGET_BYTES)
                .<Long, Stamped<byte[]>>weigher((id, target) -> ENTRY_BYTES + target.value.length)
                .build());
    xattrs =
        new PinnableCache<>(
            isPinned,
            Caffeine.newBuilder()
                .executor(Runnable::run)
                .maximumWeight(XATTR_BYTES)
                .<Long, Stamped<List<Reply.Xattr>>>weigher(
                    (id, all) ->
                        ENTRY_BYTES
                            + all.value.stream()
                                .mapToInt(it -> ENTRY_BYTES + it.value().length)
                                .sum())
                .build());
  }

  void refile(long id) {
    targets.refile(id);
    xattrs.refile(id);
  }

  public void putTarget(long id, long stamp, byte[] target) {
    targets.put(id, new Stamped<>(stamp, target));
    changes.increment();
  }

  public void putXattrs(long id, long stamp, List<Reply.Xattr> all) {
    xattrs.put(id, new Stamped<>(stamp, all));
    changes.increment();
  }

  public Optional<byte[]> target(long id, long stamp) {
    return at(stamp, targets.get(id));
  }

  public Optional<List<Reply.Xattr>> xattrs(long id, long stamp) {
    return at(stamp, xattrs.get(id));
  }

  public Optional<byte[]> lastTarget(long id) {
    return Optional.ofNullable(targets.get(id)).map(Stamped::value);
  }

  public Optional<List<Reply.Xattr>> lastXattrs(long id) {
    return Optional.ofNullable(xattrs.get(id)).map(Stamped::value);
  }

  /** Grows whenever there is something new to save. */
  long changes() {
    return changes.sum();
  }

  /** Those of pinned files, or of the others. The targets come first, which programs miss most. */
  Stream<Saved> save(boolean pinned) {
    return Stream.concat(
        (pinned ? targets.pinnedEntries() : targets.otherEntries())
            .map(it -> new Saved(it.getKey(), it.getValue().stamp, it.getValue().value, List.of())),
        (pinned ? xattrs.pinnedEntries() : xattrs.otherEntries())
            .map(
                it ->
                    new Saved(it.getKey(), it.getValue().stamp, new byte[0], it.getValue().value)));
  }

  void restore(Saved saved) {
    if (saved.target.length > 0) {
      targets.putIfAbsent(saved.id, new Stamped<>(saved.stamp, saved.target));
    } else {
      xattrs.putIfAbsent(saved.id, new Stamped<>(saved.stamp, saved.xattrs));
    }
  }

  /** For a change by this mount, which a coarse clock may leave with the same stamp. */
  public void forgetXattrs(long id) {
    xattrs.remove(id);
  }

  private static <T> Optional<T> at(long stamp, @Nullable Stamped<T> known) {
    return known != null && known.stamp == stamp ? Optional.of(known.value) : Optional.empty();
  }
}
