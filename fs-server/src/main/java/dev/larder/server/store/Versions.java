package dev.larder.server.store;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Threads;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.export.Item;
import dev.larder.server.support.Hashing;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import org.jspecify.annotations.Nullable;

/**
 * Derives versions from what is on the disk. It also remembers how this server's own changes led
 * from one version to the next; forgetting that costs a comparison of hashes, nothing more.
 */
public final class Versions {
  private record Step(Version from, Ranges changed) {}

  /** What is known of one file: its newest version, and the changes that led to it. */
  private record Line(Version newest, List<Step> steps) {}

  private static final int STEPS_REMEMBERED = 32;

  /** Longer than a tick of the kernel's clock for file times. */
  public static final long TICK_MILLIS = 20;

  private static final long COARSE_TICK_MILLIS = 2000;

  private final Cache<Long, Line> lines =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumWeight(200_000)
          .<Long, Line>weigher(
              (id, line) -> 1 + line.steps.stream().mapToInt(s -> 1 + s.changed.rangeCount()).sum())
          .build();

  private final History history;

  public Versions(History history) {
    this.history = history;
  }

  public static long stamp(long id, Stat stat) {
    long hash =
        Hashing.mix(
            Hashing.mix(Hashing.mix(Hashing.mix(id) + stat.size()) + stat.mtime()) + stat.ctime());
    return Math.max(1, hash >>> 1);
  }

  public Version of(long id, Stat stat) {
    long stamp = stamp(id, stat);
    Line line = lineOf(id, stat);
    return line == null ? new Version(stamp, stamp) : line.newest;
  }

  /** Whether the file has this content, also if the stamp was made from its short id. */
  public boolean isCurrent(Item item, Stat stat, Version version) {
    long byShortId = stamp(item.shortId(), stat);
    return version.sameContent(of(item.id(), stat))
        || version.sameContent(new Version(byShortId, byShortId));
  }

  /** The version to tell a mount: provisional while another write could leave the same stamp. */
  public Version reportable(long id, Stat stat) {
    return millisUntilSettled(id, stat) > 0 ? Version.provisional() : of(id, stat);
  }

  /** A version for content that is not known to be any of the file's. A mount may keep it. */
  static Version unlikeAnyOther() {
    long unique = ThreadLocalRandom.current().nextLong(1, Long.MAX_VALUE);
    return new Version(unique, unique);
  }

  public long millisUntilSettled(long id, Stat stat) {
    long tick = Posix.nanosOf(stat.ctime()) == 0 ? COARSE_TICK_MILLIS : TICK_MILLIS;
    long age = (Posix.now() - stat.ctime()) / 1_000_000;
    // Larder sets an exact mtime after its own writes, which any later write replaces.
    boolean settled = Math.abs(age) >= tick || lineOf(id, stat) != null;
    return settled ? 0 : tick - age;
  }

  /** Waits out the tick of the clock within which another write could leave the same stamp. */
  public void awaitSettled(Item item) {
    long unsettled = millisUntilSettled(item.id(), item.fd().stat());
    if (unsettled > 0) {
      Threads.sleep(unsettled + 1);
    }
  }

  /** Records a version that this server has just made, with no known way from an earlier one. */
  public Version created(long id, Stat stat) {
    long stamp = stamp(id, stat);
    Version version = new Version(stamp, stamp);
    lines.put(id, new Line(version, List.of()));
    return version;
  }

  /** Takes over what an earlier server knew. It counts only while the file has that stamp. */
  void remember(long id, Version version) {
    lines.put(id, new Line(version, List.of()));
  }

  /** Records a change that left the content alone. */
  void changedAttributes(long id, Version before, Stat after) {
    lines.put(id, new Line(new Version(stamp(id, after), before.content()), stepsTo(id, before)));
  }

  /** Runs a change that leaves a file's content alone, so that copies of it stay good. */
  public void keepingContent(@Nullable Item item, boolean setsMtime, Runnable change) {
    if (item == null || !item.isFile()) {
      change.run();
      return;
    }
    Stat before = item.fd().stat();
    Version version = of(item.id(), before);
    boolean settled = millisUntilSettled(item.id(), before) == 0;
    change.run();
    Stat after;
    try {
      after = item.fd().stat();
    } catch (FsException e) {
      // On a network filesystem a file is out of reach once its last name is gone.
      return;
    }
    if (after.size() == before.size() && (setsMtime || after.mtime() == before.mtime())) {
      history.link(item.id(), version.stamp(), Versions.stamp(item.id(), after));
      if (settled) {
        changedAttributes(item.id(), version, after);
      }
    }
  }

  /** Records a change of these bytes. */
  public Version changed(long id, Version before, Stat after, Ranges bytes) {
    List<Step> steps = new ArrayList<>(stepsTo(id, before));
    steps.add(new Step(before, bytes));
    if (steps.size() > STEPS_REMEMBERED) {
      steps.remove(0);
    }
    long stamp = stamp(id, after);
    Version version = new Version(stamp, stamp);
    lines.put(id, new Line(version, steps));
    return version;
  }

  /** The bytes that differ between an older version and the newest, if they are known. */
  public Optional<Ranges> changedSince(long id, Version older, Version newest) {
    Ranges changed = new Ranges();
    if (older.sameContent(newest)) {
      return Optional.of(changed);
    }
    List<Step> steps = stepsTo(id, newest);
    for (int i = steps.size() - 1; i >= 0; i--) {
      changed.addAll(steps.get(i).changed);
      if (steps.get(i).from.sameContent(older)) {
        return Optional.of(changed);
      }
    }
    return Optional.empty();
  }

  private List<Step> stepsTo(long id, Version version) {
    Line line = lineAt(id, version.stamp());
    return line == null ? List.of() : line.steps;
  }

  private @Nullable Line lineOf(long id, Stat stat) {
    long stamp = stamp(id, stat);
    if (lineAt(id, stamp) == null) {
      history
          .contentAt(id, stamp, stat)
          .ifPresent(content -> lines.put(id, new Line(new Version(stamp, content), List.of())));
    }
    return lineAt(id, stamp);
  }

  private @Nullable Line lineAt(long id, long stamp) {
    Line line = lines.getIfPresent(id);
    return line != null && line.newest.stamp() == stamp ? line : null;
  }
}
