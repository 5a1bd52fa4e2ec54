package dev.larder.proxy.journal;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.Function;
import java.util.function.Predicate;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Puts other changes in place of the journal's last ones, in a step that a crash cannot split. No
 * batch may be under way.
 */
@SuppressWarnings("GuardedBy") // The checker cannot tell that callers lock this very journal.
final class Rewriter {
  private static final Logger LOG = LoggerFactory.getLogger(Rewriter.class);

  /** What an entry is taken to cost beside its bytes. */
  private static final long ENTRY_BYTES = 4096;

  /** Rewriting must save at least this share of what it copies, unless it is forced. */
  private static final int WORTHWHILE_SHARE = 8;

  private final Journal journal;

  Rewriter(Journal journal) {
    this.journal = journal;
  }

  /** The entries that may be rewritten: those after the last that the server has heard of. */
  List<Logged> run() {
    return lastWhile(
        entry -> entry.stage == Logged.Stage.UNSENT && entry.refusal == null && !entry.isInDoubt);
  }

  /** As {@link #run}, with those that it has refused, which a rewrite has it try again. */
  List<Logged> runWithRefused() {
    return lastWhile(entry -> entry.stage == Logged.Stage.UNSENT || entry.isRefused());
  }

  private List<Logged> lastWhile(Predicate<Logged> test) {
    assert Thread.holdsLock(journal.lock);
    List<Logged> run = new ArrayList<>();
    for (Logged entry : journal.live.descendingMap().values()) {
      if (!test.test(entry)) {
        break;
      }
      run.add(entry);
    }
    Collections.reverse(run);
    return run;
  }

  /**
   * Leaves out what has been overwritten or undone among the entries after this one. It can be done
   * later if it fails.
   */
  void compact(boolean forced, long keptThrough) {
    List<Logged> run = run().stream().filter(entry -> entry.sequence > keptThrough).toList();
    List<Step> steps = Compactor.compact(run, journal::canonical, journal.joinsAppends);
    int same = unchanged(run, steps);
    long before = run.stream().skip(same).mapToLong(it -> it.weight + ENTRY_BYTES).sum();
    long after = steps.stream().skip(same).mapToLong(it -> weightOf(it) + ENTRY_BYTES).sum();
    if (forced || before - after >= after / WORTHWHILE_SHARE) {
      try {
        replace(run, steps);
      } catch (FsException e) {
        LOG.debug("cannot compact the journal: {}", e.getMessage());
      }
    }
  }

  private static long weightOf(Step step) {
    return step.content == null ? 0 : step.content.weight;
  }

  private static int unchanged(List<Logged> run, List<Step> steps) {
    int same = 0;
    while (same < Math.min(run.size(), steps.size()) && steps.get(same).isJust(run.get(same))) {
      same++;
    }
    return same;
  }

  /**
   * Puts the steps that {@code stepsFor} gives in place of each of {@link #runWithRefused}, and
   * {@code last} behind them. Throws, with the journal as it was, if there is no room.
   */
  void replaceEach(Function<Logged, List<Step>> stepsFor, List<Step> last) {
    List<Logged> run = runWithRefused();
    List<Step> steps = new ArrayList<>();
    run.forEach(entry -> steps.addAll(stepsFor.apply(entry)));
    steps.addAll(last);
    replace(run, steps);
  }

  private void replace(List<Logged> run, List<Step> all) {
    assert Thread.holdsLock(journal.lock);
    int same = unchanged(run, all);
    List<Logged> old = run.subList(same, run.size());
    List<Step> steps = all.subList(same, all.size());
    if (old.isEmpty()) {
      return;
    }
    // The next process ignores entries with these numbers until a checkpoint calls them live.
    long sequence = journal.reserve(steps.size());
    long known = old.get(0).known;
    List<Logged> fresh = new ArrayList<>();
    try {
      for (Step step : steps) {
        fresh.add(write(step, sequence++, known));
      }
      journal.segments.sync();

    } catch (FsException e) {
      fresh.forEach(entry -> journal.segments.release(entry.spot));
      throw e;
    }
    handOver(steps, fresh);

    journal.exchange(old, fresh);
    journal.superseded.add(old, fresh.stream().map(entry -> entry.change));
    journal.superseded.save();
    journal.segments.sync();
  }

  private Logged write(Step step, long sequence, long known) {
    Change change = step.change;
    Logged source = step.content;
    if (source != null) {
      change =
          change.withContent(
              Changes.appendedFrom(journal.segments.patchOf(source), step.appendedFrom));
    } else if (step.patch != null) {
      change = change.withContent(step.patch);
    }
    if (step.sources.stream().anyMatch(each -> each.isInDoubt)) {
      change = InDoubt.mark(change);
    }
    List<Base> bases = basesOf(step);
    Line.Entry line = new Line.Entry(sequence, known, change, step.pieces, step.endsFile);
    Line.Spot spot = journal.segments.append(Line.of(line, bases));
    if (spot == null) {
      throw new FsException(Errno.ENOSPC, "the cache has no room to rewrite the journal");
    }
    Logged entry = new Logged(line, bases, spot);
    entry.weight += source == null ? 0 : source.weight - source.bytes();
    entry.isHidden = step.sources.stream().anyMatch(each -> each.isHidden);
    return entry;
  }

  /** Those of the step's own files, under the keys that it has for them. */
  private List<Base> basesOf(Step step) {
    List<Base> own = new ArrayList<>();
    for (Base base : step.bases) {
      for (Expected file : List.of(step.change.file(), step.change.replaced())) {
        if (journal.canonical(file.key()) == journal.canonical(base.key())) {
          own.add(base.withKey(file.key()));
        }
      }
    }
    return Basis.join(List.of(), own);
  }

  // An entry that is part of two steps shows until the later has been applied.
  private static void handOver(List<Step> steps, List<Logged> fresh) {
    for (int i = steps.size() - 1; i >= 0; i--) {
      for (Logged source : steps.get(i).sources) {
        fresh.get(i).effects.addAll(source.effects);
        source.effects.clear();
      }
    }
  }
}
