package dev.larder.server.batch;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import java.util.List;
import java.util.Optional;

/**
 * The part of an {@link Entry} that every format of a ledger's file has. These components are a
 * stored format.
 *
 * @param number the latest batch
 * @param boot the boot of the machine during which it was written
 */
public record LedgerRecord(
    Kind kind, long number, String boot, List<Step> steps, List<Alias> aliases, List<Left> files) {
  /** The first record of the file. */
  public record Header(int format) {}

  /**
   * What follows the header in format 2. Format 1 has bare records.
   *
   * @param digest of the latest batch's changes; 0 if it is not known
   * @param making the key of the last file that was about to get a free name
   */
  public record Entry(
      LedgerRecord record,
      List<UnseenMove> moves,
      List<NameNote> notes,
      long digest,
      long making) {}

  /** When a record counts. */
  public enum Kind {
    /** Always. */
    FACT,
    /** After a later {@link #SYNCED}, or during the same boot. */
    PROGRESS,
    /** Always, and all that the records before it tell of is on the disk. */
    SYNCED
  }

  /**
   * A key that means another file than the one with that id.
   *
   * @param meant if the file with that id lives on, the versions of it that the alias is for
   */
  public record Alias(long key, long id, List<Version> meant, long batch) {}

  /**
   * How the journal left a file.
   *
   * @param version {@link Version#NONE} if its content is not what the mount believes
   * @param believed for a conflict copy, the name that the mount gave it
   * @param changing set while a change is under way that leaves the content alone
   */
  public record Left(
      Ref file, Version version, Optional<Name> believed, Optional<Shape> changing, long batch) {}

  /** A name in a directory. */
  public record Spot(Ref directory, Name name) {
    boolean isSame(Spot other) {
      return directory.id() == other.directory.id() && name.equals(other.name);
    }
  }

  /**
   * A file that the journal has renamed or linked, unaware that someone else had edited it.
   *
   * @param left the names that it was moved from, and that a later change may yet ask about
   * @param time of the move, by the mount's clock
   * @param undone if the file has been moved back, how the mount is told
   */
  public record UnseenMove(
      long file,
      List<Spot> left,
      Spot now,
      long time,
      Optional<Reply.Deviated> undone,
      long batch) {}

  /**
   * What a later change, or a later try of one, must know about a name.
   *
   * @param mode of a shared file, as the mount gave it
   */
  public record NameNote(NameNote.Kind kind, long key, long file, Spot spot, int mode, long batch) {
    /** What it says. */
    public enum Kind {
      /** The mount made {@code key} here, and someone else had made the equal {@code file}. */
      SHARED,
      /** The mount has put {@code file} here, in a shared directory. */
      OURS,
      /** The mount has removed a shared name, which stays as the other's. */
      THEIRS,
      /** The directory {@code file} has been made again here, only to hold the mount's changes. */
      REMADE,
      /** {@code key} was found here, so the file with the key {@code file} replaces it here. */
      FOLLOWED
    }
  }

  /** What a file shows while only its ctime moves, or its mtime is set to {@code newMtime}. */
  public record Shape(long size, long mtime, long newMtime) {}

  /** A name that a change concerned, and whether the change wrote to its directory. */
  public record Mention(Ref directory, Name name, boolean changed) {}

  /**
   * The result of one change.
   *
   * @param unsynced the files that must be synced for it to be durable
   * @param removed the files that lost their last name
   * @param delegated the directory that it made and that the mount was given, or 0
   */
  public record Step(
      Optional<Reply.Settled> settled,
      Optional<Reply.Deviated> deviation,
      List<Mention> names,
      List<Ref> unsynced,
      List<Attr> removed,
      long delegated) {}
}
