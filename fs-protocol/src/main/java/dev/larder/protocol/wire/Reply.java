package dev.larder.protocol.wire;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Facts;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.reuse.Piece;
import java.util.List;
import java.util.Optional;

/** What a server answers. */
public interface Reply extends Message {
  /** A reply that tells of the export's state. */
  interface WithFacts extends Reply {
    Facts facts();
  }

  record Failure(int errno, String message) implements Reply {}

  record Done() implements Reply {}

  /** What has become of a session's locks when it connects. */
  enum Standing {
    /** The session is new, or it lapsed and its locks are gone. */
    NEW,
    /** This server still holds them. */
    RESUMED,
    /** The server that held them is gone, and they can be taken again. */
    RECLAIM
  }

  /**
   * Accepts a connection.
   *
   * @param export the same for every server of this export, and across restarts
   * @param uid the server's user
   */
  record Welcome(
      long export,
      long root,
      int leaseMillis,
      int uid,
      int gid,
      boolean readOnly,
      Standing standing)
      implements Reply {}

  /**
   * Takes the place of {@link Welcome} from protocol 3 on.
   *
   * @param capabilities a bit for each {@link Capability} of the server
   * @param build the server's version, for people to read
   * @param whyNoLeases why the mount's directory never gets a lease; empty if it does
   */
  record WelcomeWith(Welcome welcome, long capabilities, String build, String whyNoLeases)
      implements Reply {}

  /** Brings the figures that a mount shows without asking. */
  record Pulse(int conflicts, Space space) implements Reply {}

  record Found(Facts facts, long id) implements WithFacts {}

  /**
   * Entries of a directory.
   *
   * @param next where the next page starts, {@link #END}, or {@link #ONE_NAME}
   */
  record Listing(Facts facts, long next) implements WithFacts {
    public static final long END = -1;
    public static final long ONE_NAME = -2;
  }

  record Bytes(byte[] data) implements Reply {}

  record Xattr(byte[] name, byte[] value) {}

  record Xattrs(List<Xattr> xattrs) implements Reply {}

  record Space(long blockSize, long blocks, long free, long available, long inodes, long freeInodes)
      implements Reply {}

  /**
   * The result of a mutation.
   *
   * @param applied false if the name was taken, or if the server left the making to the mount
   * @param delegated a directory in which the mount may now make files without asking, or 0
   */
  record Changed(Facts facts, boolean applied, long delegated) implements WithFacts {}

  enum BlockKind {
    DATA,
    ZERO,
    /** It has the hash that the mount sent. */
    SAME
  }

  record Block(BlockKind kind, byte[] data) {}

  /**
   * A version to read.
   *
   * @param changed the bytes that differ from the mount's version, if the server knows
   * @param holes bytes that need no fetching
   * @param held whether the version is held, and so must be released
   */
  record Opened(
      Facts facts,
      Attr attr,
      Optional<Ranges> changed,
      Ranges holes,
      Optional<Block> firstBlock,
      boolean held)
      implements WithFacts {}

  record Prefetched(List<Opened> files) implements Reply {}

  record Content(List<Block> blocks) implements Reply {}

  /**
   * A file that has been appended to.
   *
   * @param version the file's, if the server made the appends itself; else one that equals no other
   * @param added the bytes from the old size on, up to the end of the file or of a block
   */
  record Grown(Version version, long size, long sectors, long mtime, long ctime, byte[] added)
      implements Reply {}

  record Staged(boolean matched) implements Reply {}

  /** The offered bytes that are staged now, counted from the start of the first piece. */
  record Taken(Ranges places) implements Reply {}

  record Pieces(List<Piece> pieces) implements Reply {}

  enum Outcome {
    /** The file now has the mount's content. */
    APPLIED,
    /** The additions went after another writer's. */
    APPENDED,
    /** The file was deleted, so the content is kept as a conflict. */
    SET_ASIDE,
    /** The base is no longer the newest version, so the patch must cover every byte. */
    NEEDS_WHOLE,
    /** The stage does not have what the patch names. */
    NEEDS_STAGE,
    /** From protocol 3 on: applied, over a version that is now kept as a conflict. */
    REPLACED_UNSEEN;

    /** Whether the file now has exactly the mount's content. */
    public boolean isExact() {
      return this == APPLIED || this == REPLACED_UNSEEN;
    }
  }

  record Published(Facts facts, Outcome outcome, long id, Version version) implements WithFacts {}

  /** The file's newest state, and what was in the way if the lock was not granted. */
  record Locked(Facts facts, boolean granted, Optional<RangeLock> obstacle) implements WithFacts {}

  /** A version that was replaced unseen, or written to a file that was deleted. */
  record Conflict(long id, RemotePath path, long size, long time, String reason) {}

  record Conflicts(List<Conflict> conflicts) implements Reply {}

  /**
   * The directories that the mount now has; none if it must go on asking.
   *
   * @param listed those of them whose every name is in the facts
   */
  record Delegated(Facts facts, List<Long> directories, List<Long> listed) implements WithFacts {}

  /** Why a change of a batch was not simply applied. */
  enum Deviation {
    /** The server could not make it, and nothing of it was done. The mount keeps it. */
    REFUSED,
    /** It depends on a change that was refused, and was not tried. The mount keeps it. */
    BLOCKED,
    /** Someone else's change keeps the name, and the mount's file is beside it. */
    CONFLICT,
    /** A removal, rename or link gave way to someone else's change. No content is lost. */
    YIELDED
  }

  /**
   * One such change.
   *
   * @param index of the change in its batch
   * @param path the conflict copy, or else the change's own
   */
  record Deviated(int index, Deviation kind, int errno, String message, RemotePath path) {}

  /**
   * What a batch has made of one key.
   *
   * @param id the file that the key now means, which for a conflict is the copy; 0 if it has none
   * @param version of a regular file, after the batch's last change of it; {@link Version#NONE} if
   *     its content is not what the mount believes, as after a merged append
   */
  record Settled(long key, long id, Version version) {}

  /**
   * The answer to a batch.
   *
   * @param facts every name that the batch mentions or has made, their directories, and its files
   * @param files one for each key that a change is meant for, unless all those were kept back
   * @param delegated the new directories that the mount now has. All their names are in the facts.
   * @param needsStage if so, a stage was incomplete, and the same batch must be sent with new ones
   */
  record Applied(
      Facts facts,
      List<Settled> files,
      List<Deviated> deviations,
      List<Long> delegated,
      boolean needsStage)
      implements WithFacts {}

  /** Where a symlink points. */
  record Target(long id, byte[] path) {}

  /**
   * Every name of a directory, under a lease.
   *
   * @param targets of its symlinks; some may be missing
   * @param withoutXattrs those that are known to have none, of itself and its entries
   */
  record WholeDirectory(long id, Facts facts, List<Target> targets, List<Long> withoutXattrs) {}

  /**
   * Listings, each before those below it.
   *
   * @param skipped directories that are too large, delegated, unleased, unreadable or gone
   */
  record Tree(List<WholeDirectory> directories, List<Long> skipped) implements Reply {}

  /** One version of a file, which need not be the newest by now. */
  record WholeFile(long id, Version version, boolean withoutXattrs, byte[] content) {}

  record Files(List<WholeFile> files) implements Reply {}

  /**
   * A pending change that another copy of the journal has dealt with.
   *
   * @param index among the request's marks
   * @param id as in {@link Settled}, after that change; 0 also if it was left out
   */
  record SentBefore(int index, long id, Version version) {}

  record Branched(List<SentBefore> changes) implements Reply {}
}
