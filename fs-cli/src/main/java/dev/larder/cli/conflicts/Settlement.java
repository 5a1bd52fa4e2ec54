package dev.larder.cli.conflicts;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.text.Diff;
import dev.larder.cli.text.Merge;
import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.cache.MergeBases;
import dev.larder.proxy.conflicts.OpenConflict;
import dev.larder.proxy.conflicts.Sighting;
import dev.larder.proxy.journal.Changes;
import java.io.ByteArrayInputStream;
import java.io.Closeable;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * Settles or shows one conflict. The loser is kept first and the conflict is forgotten last, so a
 * command that is cut short loses nothing, and can be run again.
 */
public final class Settlement implements Closeable {
  /** For a file that comes back when nothing says who could read it. */
  private static final int PRIVATE = 0600;

  private final ConflictedMount mount;
  private final OpenConflict conflict;
  private final Sides sides;
  private final Losers losers;

  public Settlement(ConflictedMount mount, OpenConflict conflict) {
    this.mount = mount;
    this.conflict = conflict;
    sides = new Sides(mount, conflict);
    losers = new Losers(mount);
  }

  /** Lets one side win, and returns what to tell the user. */
  public String choose(boolean mine) throws IOException {
    String loser = mine ? "theirs" : "mine";
    if (conflict.hasContent()) {
      sides.sight();
      sides.sightDatabases();
      if (mine == conflict.otherIsMine()) {
        installOther(loser);
      } else {
        warnIfWinnerIsGone();
        List<Part> other = sides.expand(sides.other);
        losers.keep(other, loser);
        finish(other);
      }
    } else {
      if (mine) {
        redo();
      }
      mount.discard(conflict.id());
    }
    return conflict.kind() == OpenConflict.Kind.NOTE
        ? "dismissed: " + conflict.reason()
        : "kept " + (mine ? "mine" : "theirs") + losers.whereabouts();
  }

  // The copy is about to go too, and the user may expect a file to be left.
  private void warnIfWinnerIsGone() {
    if (conflict.kind() == OpenConflict.Kind.COPY && !sides.named.get(0).exists()) {
      Terminal.complain(conflict.path() + " has been deleted or moved since, and stays so");
    }
  }

  private void redo() throws IOException {
    if (conflict.kind() == OpenConflict.Kind.DELETION) {
      sides.sight();
      sides.sightDatabases();
      List<Part> doomed = sides.expand(sides.named);
      losers.keep(doomed, "theirs");
      remove(doomed);
    } else if (conflict.kind() == OpenConflict.Kind.MOVE) {
      Change move = conflict.move().orElseThrow();
      Sighting target = mount.look(move.to().path());
      if (target.exists() && target.expected().key() != move.file().key()) {
        throw new Failure(ExitCode.FAILED, move.to().path() + " exists; move that away first");
      }
      Change again =
          Changes.naming(
              move.kind(),
              move.file(),
              move.mode(),
              move.place(),
              target.place(),
              Expected.NONE,
              Posix.now());
      if (!target.exists() && !mount.tryApply(again, InputStream.nullInputStream())) {
        throw new Failure(
            ExitCode.FAILED,
            "it cannot become "
                + move.to().path()
                + ": it is deleted, being written, or above that; --theirs dismisses this");
      }
    }
  }

  private void installOther(String loser) throws IOException {
    Part theirs = sides.named.get(0);
    Part winner = sides.other.get(0);
    List<Part> replaced = sides.expand(sides.named);
    losers.keep(replaced, loser);
    boolean isOneStep =
        theirs.isFile() && winner.isFile() && sides.named.size() + sides.other.size() == 2;
    if (isOneStep && !sides.isDatabase()) {
      overwrite(winner.mode(), winner.open());
    } else if (isOneStep) {
      // A connection that is open but idle trusts its cached pages for as long as the inode stays.
      create(winner, theirs.inTree().expected());
    } else {
      // A database goes before its journals and comes after them, so none meets the other side's.
      remove(replaced);
      if (!winner.isFile()) {
        mount.dismissGivenWay(conflict.path());
        mount.apply(winner.inTree().move(Change.Kind.RENAME, mount.look(conflict.path()).place()));
        finish(List.of());
        return;
      }
      for (Part journal : sides.other.subList(1, sides.other.size())) {
        create(journal, Expected.NONE);
      }
      create(winner, Expected.NONE);
    }
    finish(sides.other);
  }

  /** In place, so that the file keeps its links, owner and extended attributes. */
  private void overwrite(int mode, InputStream content) throws IOException {
    Part named = sides.named.get(0);
    AttrChange attrs = AttrChange.ofTimes(AttrChange.KEEP_TIME, Posix.now());
    if (mode != 0 && mode != named.mode()) {
      attrs = attrs.then(AttrChange.ofMode(mode & 0777));
    }
    Sighting seen = named.inTree();
    mount.apply(
        Changes.of(
            Change.Kind.WRITE, seen.expected(), named.mode(), seen.place(), attrs, Posix.now()),
        content);
  }

  private void create(Part part, Expected replaced) throws IOException {
    Optional<Attr> like =
        Optional.ofNullable(part.seen())
            .flatMap(Sighting::attr)
            .or(sides.named.get(0).inTree()::attr);
    int mode =
        part.mode() != 0 ? part.mode() : like.filter(Attr::isFile).map(Attr::mode).orElse(PRIVATE);
    AttrChange attrs =
        like.map(it -> AttrChange.ofOwner(it.uid(), it.gid()))
            .orElse(AttrChange.NONE)
            .then(AttrChange.ofTimes(AttrChange.KEEP_TIME, Posix.now()));
    Place place = mount.look(part.path()).place();
    Change create =
        Changes.create(
            Change.FIRST_LOCAL_KEY,
            place,
            Mode.FILE | (mode & 0777),
            attrs,
            new byte[0],
            Posix.now());
    mount.apply(Changes.replacing(create, replaced), part.open());
  }

  private void remove(List<Part> parts) throws IOException {
    for (Part part : parts) {
      if (part.keptId() != null) {
        mount.discard(part.keptId());
      } else {
        mount.apply(part.inTree().removal());
      }
    }
  }

  private void finish(List<Part> other) throws IOException {
    mount.dismissGivenWay(conflict.path());
    remove(other);
    if (conflict.kind() == OpenConflict.Kind.COPY) {
      mount.forgetIfOpen(conflict.id());
    }
  }

  /** Merges, and returns what to tell the user. Overlaps get markers, go to the tool, or fail. */
  public String merge(boolean markers, Optional<MergeTool> tool) throws IOException {
    if (!conflict.hasContent()) {
      throw cannotMerge(conflict.reason());
    }
    sides.sight();
    if (!sides.mine().isFile() || !sides.theirs().isFile()) {
      throw cannotMerge("one side is deleted, or no file");
    }
    byte[] mine = sides.mine().read(MergeBases.MOST_BYTES + 1);
    byte[] theirs = sides.theirs().read(MergeBases.MOST_BYTES + 1);
    if (Math.max(mine.length, theirs.length) > MergeBases.MOST_BYTES) {
      throw cannotMerge("it is over " + Sizes.format(MergeBases.MOST_BYTES));
    }
    byte[] base = mount.baseOf(conflict);
    Merge.Result result;
    try {
      result = Merge.of(base, mine, theirs);
    } catch (Failure unfit) {
      throw cannotMerge(unfit.line());
    }
    if (result.overlaps() == 0 || markers) {
      String marked = ", with " + Terminal.count(result.overlaps(), "overlap") + " between markers";
      return "merged" + (result.overlaps() == 0 ? "" : marked) + install(result.content());
    } else if (tool.isEmpty()) {
      throw new Failure(
          ExitCode.FAILED,
          (base == null
                  ? "no version is kept that both began from"
                  : "the changes overlap in " + Terminal.count(result.overlaps(), "place"))
              + ", so nothing was changed; add --markers, or set MERGETOOL");
    }
    Path merged =
        tool.get().run(sides.scratch, conflict.path().last(), mine, base, theirs, result.content());
    try {
      return "merged" + install(Files.readAllBytes(merged));
    } catch (IOException | Failure e) {
      sides.scratch.keep();
      Failure cause = Failure.of(e);
      throw new Failure(
          cause.code(), cause.line() + "; your merge is in " + NativeText.text(merged));
    }
  }

  private String install(byte[] merged) throws IOException {
    losers.keep(List.of(sides.theirs()), "theirs");
    losers.keep(List.of(sides.mine()), "mine");
    overwrite(0, new ByteArrayInputStream(merged));
    finish(sides.other);
    return losers.whereabouts();
  }

  private static Failure cannotMerge(String why) {
    return new Failure(ExitCode.FAILED, "cannot be merged: " + why + "; choose --mine or --theirs");
  }

  /** Prints what would change if mine took the place of theirs. */
  public void diff() throws IOException {
    if (!conflict.hasContent() && conflict.kind() != OpenConflict.Kind.DELETION) {
      Terminal.say(conflict.path() + ": " + conflict.reason());
      return;
    }
    sides.sight();
    Part theirs = sides.theirs();
    Part mine = conflict.hasContent() ? sides.mine() : null;
    byte[] old = theirs.read(MergeBases.MOST_BYTES + 1);
    byte[] now = mine == null ? new byte[0] : mine.read(MergeBases.MOST_BYTES + 1);
    if (Stream.of(theirs, mine).anyMatch(it -> it != null && it.exists() && !it.isFile())) {
      Terminal.say(conflict.path() + ": one side is no regular file; " + conflict.reason());
    } else if (Math.max(old.length, now.length) > MergeBases.MOST_BYTES) {
      Terminal.say(conflict.path() + ": too large to compare");
    } else {
      Diff.write(Terminal.OUT, "theirs/" + conflict.path(), old, "mine/" + conflict.path(), now);
    }
  }

  @Override
  public void close() throws IOException {
    sides.close();
  }
}
