package dev.larder.proxy.journal;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.cache.Copy;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.BiConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Brings back from the cache what this mount has moved and someone else has deleted. The server
 * asks for it by putting the move off. This then rewrites the journal, so that the file or tree is
 * made again under its old keys just before the move. If the process ends first, the server asks
 * the next one.
 *
 * <p>Only the holder of the sender's turn uses it.
 */
public final class Comebacks {
  /** What the server was last heard to have. */
  public interface Mount {
    Optional<Attr> lastAttr(long id);

    Optional<byte[]> lastTarget(long id);

    /** The ids of a directory's names. */
    Map<Name, Long> lastNames(long directory);
  }

  private static final Logger LOG = LoggerFactory.getLogger(Comebacks.class);

  private final Journal journal;
  private final BiConsumer<Logged, FsException> refuse;
  private final List<Logged> askedFor = new ArrayList<>();

  Comebacks(Journal journal, BiConsumer<Logged, FsException> refuse) {
    this.journal = journal;
    this.refuse = refuse;
  }

  /**
   * Takes the changes that the server has put off out of their batch, to be sent again, and returns
   * the deviations of the others.
   */
  List<Reply.Deviated> putOff(
      Batch batch, List<Coalescer.Planned> plan, List<Reply.Deviated> deviations) {
    List<Reply.Deviated> others = new ArrayList<>();
    for (Reply.Deviated deviation : deviations) {
      Coalescer.Planned planned = plan.get(deviation.index());
      boolean isAskedFor = Basis.isAskedFor(planned.change(), deviation);
      if (isAskedFor) {
        batch.sourcesOf(planned).stream()
            .filter(Logged::isMove)
            .findFirst()
            .ifPresent(askedFor::add);
      }
      if (isAskedFor || (!askedFor.isEmpty() && deviation.kind() == Reply.Deviation.BLOCKED)) {
        synchronized (journal.lock) {
          batch.sourcesOf(planned).forEach(entry -> journal.move(entry, Logged.Stage.UNSENT));
        }
      } else {
        others.add(deviation);
      }
    }
    return others;
  }

  /** Call it before the next batch is chosen. */
  void bringBack(Mount mount) {
    assert !Thread.holdsLock(journal.lock);
    List<Logged> moves = askedFor.stream().filter(this::isLive).toList();
    askedFor.clear();
    if (moves.isEmpty()) {
      return;
    }
    try (Rewrite rewrite = new Rewrite(mount)) {
      moves.forEach(rewrite::keepCached);
      for (Logged move : moves) {
        if (!rewrite.add(move)) {
          break;
        }
      }
      rewrite.finish();
    } catch (FsException e) {
      String why = "it was deleted elsewhere, and cannot be sent again: " + e.getMessage();
      if (isLive(moves.get(0))) {
        refuse.accept(moves.get(0), new FsException(e.errno(), why));
      }
    }
  }

  private boolean isLive(Logged entry) {
    synchronized (journal.lock) {
      return entry.equals(journal.live.get(entry.sequence));
    }
  }

  private final class Rewrite implements Held {
    private final Mount mount;

    /** Each file's first pending content, and the files that pending changes take a name from. */
    private final Map<Long, Logged> contents = new HashMap<>();

    private final Set<Long> victims = new HashSet<>();
    private final Map<Long, Copy> copies = new HashMap<>();
    private final NewContents made = new NewContents(journal);
    private final Map<Logged, List<Step>> ahead = new HashMap<>();
    private final Set<Long> keys = new HashSet<>();
    private final Set<Logged> incomplete = new HashSet<>();

    Rewrite(Mount mount) {
      this.mount = mount;
      synchronized (journal.lock) {
        for (Logged entry : journal.live.values()) {
          victims.add(entry.change.victim().key());
          if (entry.size >= 0) {
            contents.putIfAbsent(entry.key(), entry);
          }
        }
      }
    }

    /** Keeps the copies from being evicted for the room that their own content takes. */
    void keepCached(Logged move) {
      keepCached(move.key(), new HashSet<>());
    }

    private void keepCached(long id, Set<Long> seen) {
      if (seen.add(id)) {
        copies.computeIfAbsent(id, journal.cache::acquire);
        mount.lastNames(id).values().forEach(child -> keepCached(child, seen));
      }
    }

    /** Returns false if it must wait for the room that the earlier ones take. */
    boolean add(Logged move) {
      List<Step> steps = new ArrayList<>();
      Set<Long> seen = new HashSet<>();
      try {
        Change change = move.change;
        int permissions =
            move.bases.stream()
                .filter(base -> base.key() == move.key() && base.mode() != AttrChange.KEEP)
                .mapToInt(Base::mode)
                .findFirst()
                .orElse(0600);
        make(
            move,
            move.key(),
            (change.mode() & Mode.TYPE) | permissions,
            change.place(),
            steps,
            seen);
      } catch (FsException e) {
        if (ahead.isEmpty() || !e.is(Errno.ENOSPC, Errno.EDQUOT)) {
          throw e;
        }
        return false;
      }
      ahead.put(move, steps);
      keys.addAll(seen);
      return true;
    }

    private void make(
        Logged move, long id, int modeIfUnknown, Place place, List<Step> steps, Set<Long> seen) {
      if (!seen.add(id) && Mode.is(modeIfUnknown, Mode.DIRECTORY)) {
        return;
      }
      Attr attr = mount.lastAttr(id).orElse(null);
      int mode = (attr == null ? modeIfUnknown : attr.mode()) & (Mode.TYPE | 0777);
      boolean isDirectory = Mode.is(mode, Mode.DIRECTORY);
      byte[] target =
          Mode.is(mode, Mode.SYMLINK) ? mount.lastTarget(id).orElse(new byte[0]) : new byte[0];
      AttrChange attrs =
          attr == null
              ? AttrChange.NONE
              : new AttrChange(AttrChange.KEEP, attr.uid(), attr.gid(), attr.atime(), attr.mtime());
      // A change's mark is its key and time, so this must not have the move's time.
      Step step =
          new Step(
              Changes.create(
                  id,
                  place,
                  isDirectory ? mode | 0700 : mode,
                  attrs,
                  target,
                  move.change.time() - 1));
      if (isDirectory || target.length > 0 || (Mode.is(mode, Mode.FILE) && fill(step, id))) {
        steps.add(step);
      } else if (!victims.contains(id) && id != move.key()) {
        incomplete.add(move);
      }
      if (isDirectory) {
        mount
            .lastNames(id)
            .forEach(
                (name, child) -> {
                  if (!seen.contains(child)) {
                    make(move, child, 0, new Place(id, place.path().child(name)), steps, seen);
                  }
                });
      }
    }

    /** Returns false if the mount no longer has the content. */
    private boolean fill(Step step, long id) {
      Logged later = contents.get(id);
      if (later != null && !later.isPartial) {
        // The cache has only what a later change has written, and the journal has that too.
        made.share(step, later);
        return true;
      }
      Copy copy = copies.get(id);
      if (copy == null || !copy.isComplete() || copy.isWork()) {
        return false;
      }
      long size = later == null ? copy.size() : Math.min(copy.size(), later.appendedFrom);
      return made.fill(step, size, copy::read);
    }

    void finish() {
      synchronized (journal.lock) {
        journal.rewriter.replaceEach(this::stepsFor, List.of());
        ahead.forEach(this::report);
        // A move that a damaged entry follows cannot be rewritten. Without its base it gives way.
        ahead.keySet().forEach(move -> move.bases = move.basesOfVictim());
        journal.conflicts.save();
      }
    }

    private List<Step> stepsFor(Logged entry) {
      Step step = Step.of(entry);
      if (entry.isMove() && keys.contains(entry.key())) {
        // With a base for the moved file, the server would ask for it again.
        step.bases = entry.basesOfVictim();
      }
      List<Step> steps = new ArrayList<>(ahead.getOrDefault(entry, List.of()));
      steps.add(step);
      return steps;
    }

    private void report(Logged move, List<Step> steps) {
      Change change = move.change;
      if (!steps.isEmpty()) {
        LOG.warn(
            "{} was deleted elsewhere, and comes back as {}",
            change.place().path(),
            change.to().path());
      }
      if (incomplete.contains(move)) {
        journal.conflicts.note(
            change.to().path(),
            change.time(),
            "someone else has deleted it as "
                + change.place().path()
                + ", and only what was cached has come back");
      }
    }

    @Override
    public void close() {
      made.close();
      copies.values().forEach(copy -> journal.cache.release(copy, false));
    }
  }
}
