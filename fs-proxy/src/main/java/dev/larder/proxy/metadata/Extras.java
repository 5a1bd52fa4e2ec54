package dev.larder.proxy.metadata;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.wire.Reply;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Symlinks' targets and xattrs that came unasked. Each holds for one stamp of its file. */
public final class Extras {
  private record Stamped<T>(long stamp, T value) {}

  private static final int MOST_FILES = 65_536;
  private static final int TARGET_BYTES = 8 << 20;
  private static final int ENTRY_BYTES = 128;

  private final Cache<Long, Stamped<byte[]>> targets =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumWeight(TARGET_BYTES)
          .<Long, Stamped<byte[]>>weigher((id, target) -> ENTRY_BYTES + target.value.length)
          .build();
  private final Cache<Long, Stamped<List<Reply.Xattr>>> xattrs =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(MOST_FILES).build();

  public void putTarget(long id, long stamp, byte[] target) {
    targets.put(id, new Stamped<>(stamp, target));
  }

  public void putXattrs(long id, long stamp, List<Reply.Xattr> all) {
    xattrs.put(id, new Stamped<>(stamp, all));
  }

  public Optional<byte[]> target(long id, long stamp) {
    return at(stamp, targets.getIfPresent(id));
  }

  public Optional<List<Reply.Xattr>> xattrs(long id, long stamp) {
    return at(stamp, xattrs.getIfPresent(id));
  }

  /** For a change by this mount, which a coarse clock may leave with the same stamp. */
  public void forgetXattrs(long id) {
    xattrs.invalidate(id);
  }

  private static <T> Optional<T> at(long stamp, @Nullable Stamped<T> known) {
    return known != null && known.stamp == stamp ? Optional.of(known.value) : Optional.empty();
  }
}
