package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.proxy.cache.FileCache;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Writes the journal's checkpoints, and lets go of the lines that each makes needless. Not
 * thread-safe.
 */
final class Checkpoints {
  private final Segments segments;
  private final FileCache cache;

  /** Their lines are needed until a checkpoint says that they have ended. */
  private final List<Logged> ended = new ArrayList<>();

  private Line.@Nullable Spot latest;

  Checkpoints(Segments segments, FileCache cache) {
    this.segments = segments;
    this.cache = cache;
  }

  /** Goes on from an earlier process's checkpoint, or from none. */
  void startFrom(Line.@Nullable Spot spot) {
    ended.clear();
    latest = spot;
    if (spot != null) {
      segments.retain(spot);
    }
  }

  void noteEnded(Logged entry) {
    ended.add(entry);
  }

  void write(long batch, long last, Collection<Logged> live, List<Line.Alias> aliases) {
    Line.Checkpoint next =
        new Line.Checkpoint(batch, last, new Ranges(), new Ranges(), new Ranges(), aliases);
    for (Logged entry : live) {
      next.live().add(entry.sequence, entry.sequence + 1);
      if (entry.stage == Logged.Stage.SENDING) {
        next.sending().add(entry.sequence, entry.sequence + 1);
      } else if (entry.stage == Logged.Stage.STRANDED) {
        next.stranded().add(entry.sequence, entry.sequence + 1);
      }
    }
    Line.Spot earlier = latest;
    latest = append(next);
    if (earlier != null) {
      segments.release(earlier);
    }
    for (Logged entry : ended) {
      segments.release(entry.spot);
      entry.pieces.forEach(segments::release);
    }
    ended.clear();
  }

  // Nothing can be sent without it, so clean copies give way, and then the room that was set aside.
  private Line.Spot append(Line.Checkpoint next) {
    while (true) {
      try {
        return requireNonNull(segments.append(Line.of(next)));
      } catch (FsException e) {
        if (!e.is(Errno.ENOSPC, Errno.EDQUOT)) {
          throw e;
        } else if (!cache.relieveDisk()) {
          return Optional.ofNullable(segments.appendToSpare(Line.of(next))).orElseThrow(() -> e);
        }
      }
    }
  }
}
