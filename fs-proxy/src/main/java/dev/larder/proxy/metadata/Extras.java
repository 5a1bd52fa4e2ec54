package dev.larder.proxy.metadata;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.wire.Reply;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Symlinks' targets and xattrs. Each holds for one stamp of its file, and offline for any. */
public final class Extras {
  private record Stamped<T>(long stamp, T value) {}

  /** As it is saved. It has either a target or xattrs. */
  record Saved(long id, long stamp, byte[] target, List<Reply.Xattr> xattrs) {}

  private static final int XATTR_BYTES = 48 << 20;
  private static final int TARGET_BYTES = 8 << 20;
  private static final int ENTRY_BYTES = 128;

  private final Cache<Long, Stamped<byte[]>> targets =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumWeight(TARGET_BYTES)
          .<Long, Stamped<byte[]>>weigher((id, target) -> ENTRY_BYTES + target.value.length)
          .build();
  private final Cache<Long, Stamped<List<Reply.Xattr>>> xattrs =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumWeight(XATTR_BYTES)
          .<Long, Stamped<List<Reply.Xattr>>>weigher(
              (id, all) ->
                  ENTRY_BYTES
                      + all.value.stream().mapToInt(it -> ENTRY_BYTES + it.value().length).sum())
          .build();
  private final LongAdder changes = new LongAdder();

  public void putTarget(long id, long stamp, byte[] target) {
    targets.put(id, new Stamped<>(stamp, target));
    changes.increment();
  }

  public void putXattrs(long id, long stamp, List<Reply.Xattr> all) {
    xattrs.put(id, new Stamped<>(stamp, all));
    changes.increment();
  }

  public Optional<byte[]> target(long id, long stamp) {
    return at(stamp, targets.getIfPresent(id));
  }

  public Optional<List<Reply.Xattr>> xattrs(long id, long stamp) {
    return at(stamp, xattrs.getIfPresent(id));
  }

  public Optional<byte[]> lastTarget(long id) {
    return Optional.ofNullable(targets.getIfPresent(id)).map(Stamped::value);
  }

  public Optional<List<Reply.Xattr>> lastXattrs(long id) {
    return Optional.ofNullable(xattrs.getIfPresent(id)).map(Stamped::value);
  }

  /** Grows whenever there is something new to save. */
  long changes() {
    return changes.sum();
  }

  /** The targets first, which programs miss most. */
  Stream<Saved> save() {
    return Stream.concat(
        targets.asMap().entrySet().stream()
            .map(it -> new Saved(it.getKey(), it.getValue().stamp, it.getValue().value, List.of())),
        xattrs.asMap().entrySet().stream()
            .map(
                it ->
                    new Saved(it.getKey(), it.getValue().stamp, new byte[0], it.getValue().value)));
  }

  void restore(Saved saved) {
    if (saved.target.length > 0) {
      targets.asMap().putIfAbsent(saved.id, new Stamped<>(saved.stamp, saved.target));
    } else {
      xattrs.asMap().putIfAbsent(saved.id, new Stamped<>(saved.stamp, saved.xattrs));
    }
  }

  /** For a change by this mount, which a coarse clock may leave with the same stamp. */
  public void forgetXattrs(long id) {
    xattrs.invalidate(id);
  }

  private static <T> Optional<T> at(long stamp, @Nullable Stamped<T> known) {
    return known != null && known.stamp == stamp ? Optional.of(known.value) : Optional.empty();
  }
}
