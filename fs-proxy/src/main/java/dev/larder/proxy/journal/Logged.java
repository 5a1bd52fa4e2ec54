package dev.larder.proxy.journal;

import dev.larder.protocol.FsException;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A change that the server has not applied. Guarded by the journal's lock. */
public final class Logged {
  /** How far it has come. */
  enum Stage {
    UNSENT,
    /** In a batch that may have been applied. That batch must be sent again exactly as it was. */
    SENDING,
    /** The server has refused it, or it waits for a change that was. It will be tried again. */
    REFUSED,
    /** The journal is damaged at or before it, so it is never sent. */
    STRANDED
  }

  /** What the mount shows in place of the server's state until the change has been applied. */
  public interface Effect {
    /** The server has refused the change, or one that it depends on. */
    void refused(FsException cause);

    /** The change has been applied, has given way to another mount's, or has been discarded. */
    void end();
  }

  final long sequence;

  /** The last batch that had been answered when it was logged. */
  final long known;

  /** Without its content, which stays on the disk. */
  public final Change change;

  /** How the mount had its files before it. */
  List<Base> bases;

  final Line.Spot spot;
  final List<Line.Spot> pieces;

  /** The size of the file, if the change has content; else -1. */
  public final long size;

  /** The content if that has no bytes, as a new file's, and so is not worth reading back. */
  final Request.@Nullable Patch emptyContent;

  /** Whether that content is only the end of the file. */
  public final boolean isPartial;

  /** Where the additions begin, if the file has only been appended to; else -1. */
  final long appendedFrom;

  /** Whether the file that it removes or replaces has no name left. */
  public final boolean endsFile;

  /** See {@link InDoubt}. Nothing later shares its batch, and it is never rewritten. */
  final boolean isInDoubt;

  /** What it keeps from being evicted, in the journal and in the cache. */
  long weight;

  /** Its own, and those of the entries whose place it has taken. */
  final List<Effect> effects = new ArrayList<>(1);

  /** Whether it is an earlier process's, and programs do not see it. */
  boolean isHidden;

  Stage stage = Stage.UNSENT;

  /** The last refusal, also while it is being tried again. */
  @Nullable FsException refusal;

  /** Whether that was another change's. */
  boolean onlyWaits;

  Logged(Line.Entry entry, Line.Spot spot) {
    this(entry, List.of(), spot);
  }

  Logged(Line.Entry entry, List<Base> bases, Line.Spot spot) {
    this.bases = bases;
    Change whole = InDoubt.unmarked(entry.change());
    isInDoubt = InDoubt.isMarked(entry.change());
    sequence = entry.sequence();
    known = entry.known();
    change = Changes.withoutContent(whole);
    this.spot = spot;
    pieces = entry.pieces();
    size = whole.content().map(Request.Patch::size).orElse(-1L);
    emptyContent = size == 0 ? whole.content().orElseThrow() : null;
    isPartial = whole.content().map(patch -> !Changes.isWhole(patch)).orElse(false);
    appendedFrom = whole.content().map(Request.Patch::appendedFrom).orElse(-1L);
    endsFile = entry.endsFile();
    weight = bytes();
  }

  public long key() {
    return change.file().key();
  }

  public List<Effect> effects() {
    return effects;
  }

  public boolean isRefused() {
    return stage == Stage.REFUSED;
  }

  /** Whether it is in the batch that awaits its answer. */
  public boolean isBeingSent() {
    return stage == Stage.SENDING;
  }

  /** Its bases, without those that offer to bring back the file of a move. */
  List<Base> basesOfVictim() {
    return bases.stream().filter(base -> base.key() != key()).toList();
  }

  boolean isMove() {
    return change.isMove();
  }

  long bytes() {
    return spot.length() + pieces.stream().mapToLong(Line.Spot::length).sum();
  }

  boolean isOnItsWay() {
    return stage == Stage.UNSENT || stage == Stage.SENDING;
  }
}
