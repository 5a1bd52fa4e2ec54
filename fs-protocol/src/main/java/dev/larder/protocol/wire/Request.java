package dev.larder.protocol.wire;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Digest;
import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Marks;
import dev.larder.protocol.reuse.Piece;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;

/**
 * What a mount asks of a server.
 *
 * @param <R> the reply, unless that is a {@link Reply.Failure}
 */
public interface Request<R extends Reply> extends Message {

  /** The first protocol, which every server speaks. */
  int PROTOCOL_VERSION = 1;

  /** Protocol 1 and the requests of write-back and of trees. */
  int WRITE_BACK_PROTOCOL = 2;

  /**
   * Protocol 2, welcomed with a list of {@link Capability capabilities}. A mount greets with this
   * number first, and with the next lower one while the server refuses with {@code EPROTO}.
   */
  int CAPABILITIES_PROTOCOL = 3;

  /** What to send to a server with these capabilities, which may differ at each try. */
  default Request<R> suitedTo(Predicate<Capability> server) {
    return this;
  }

  /** A mount has a connection for each, so that urgent messages never queue behind content. */
  enum Lane {
    CONTROL,
    DEMAND,
    BULK
  }

  /**
   * Identifies a mutation, so that a retry applies once. The number modulo {@link
   * Limits#OPERATION_SLOTS} is a slot, which a mount reuses only with a higher number.
   */
  record Op(long session, long number) {}

  /** A request that changes the export. */
  interface Mutation {
    Op op();
  }

  /** Bytes at a position in a file. */
  record Extent(long offset, byte[] data) {
    /** These places of the data, which begins at this offset of a file. */
    public static List<Extent> of(long offset, byte[] data, Ranges places) {
      return places.list().stream()
          .map(
              it ->
                  new Extent(
                      offset + it.start(),
                      Arrays.copyOfRange(data, (int) it.start(), (int) it.end())))
          .toList();
    }
  }

  /**
   * Opens a connection. The control lane comes first, and replaces any older link of the session.
   *
   * @param link a number that the lanes of one link share, and that grows with each new link
   * @param predecessor a session whose process is known to be dead, so that it can end now, or 0
   */
  record Hello(int protocol, byte[] secret, long session, long link, Lane lane, long predecessor)
      implements Request<Reply.Welcome> {}

  /** Says that the mount has forgotten its old leases and reclaimed what it held. */
  record Ready() implements Request<Reply.Done> {}

  /** Renews the session's leases and locks. */
  record Heartbeat() implements Request<Reply.Pulse> {}

  /** Says that a notice has taken effect, in the kernel too. */
  record Acknowledge(long notice) implements Request<Reply.Done> {}

  /**
   * Ends the session.
   *
   * @param settled whether every mutation's outcome is known, so that its receipts can go
   */
  record Goodbye(boolean settled) implements Request<Reply.Done> {}

  record GetAttr(Ref file) implements Request<Reply.Found> {}

  /** Looks one name up, and lists the directory too if that is small and {@code mayList}. */
  record Lookup(Ref directory, Name name, boolean mayList) implements Request<Reply.Listing> {}

  /** Lists one page of a directory, from 0 or from the last page's {@code next}. */
  record ListDirectory(Ref directory, long from) implements Request<Reply.Listing> {}

  record ReadLink(Ref file) implements Request<Reply.Bytes> {}

  record GetXattrs(Ref file) implements Request<Reply.Xattrs> {}

  record GetSpace() implements Request<Reply.Space> {}

  /**
   * Makes a file, directory, symlink or special file.
   *
   * @param attrs its owner and times
   * @param mayDefer whether the server may instead hand the directory to the mount
   * @param reclaim whether the mount made this file while the directory was in its hands
   */
  record Make(
      Op op,
      Ref directory,
      Name name,
      int mode,
      long device,
      byte[] target,
      AttrChange attrs,
      boolean mayDefer,
      boolean reclaim)
      implements Request<Reply.Changed>, Mutation {}

  record Link(Op op, Ref file, Ref directory, Name name)
      implements Request<Reply.Changed>, Mutation {}

  record Remove(Op op, Ref directory, Name name, boolean isDirectory)
      implements Request<Reply.Changed>, Mutation {}

  /** With the flags of {@code renameat2}. */
  record Rename(Op op, Ref fromDirectory, Name from, Ref toDirectory, Name to, int flags)
      implements Request<Reply.Changed>, Mutation {}

  record SetAttr(Op op, Ref file, AttrChange change) implements Request<Reply.Changed>, Mutation {}

  /** Sets an extended attribute, or removes it if there is no value. */
  record SetXattr(Op op, Ref file, byte[] name, Optional<byte[]> value, int flags)
      implements Request<Reply.Changed>, Mutation {}

  /**
   * Asks for the newest version, and holds it readable under the number {@code hold} unless the
   * mount is left with nothing to fetch.
   *
   * @param have the version that the mount has cached, all of it if {@code haveAll}
   */
  record Open(Ref file, long hold, Version have, boolean haveAll, boolean wantFirstBlock)
      implements Request<Reply.Opened> {}

  /** Fetches whole small files. Those that are large or gone are left out. */
  record Prefetch(List<Ref> files) implements Request<Reply.Prefetched> {}

  /**
   * Reads consecutive blocks of one version.
   *
   * @param hashes one for each block: the SHA-256 of what the mount has there, or no bytes
   */
  record Read(Ref file, long hold, Version version, long firstBlock, List<byte[]> hashes)
      implements Request<Reply.Content> {}

  record Release(long hold) implements Request<Reply.Done> {}

  /**
   * Names every block that the mount has of a version, and holds that version. The server can then
   * tell that a file which was changed directly has only grown, and go on serving it.
   *
   * @param checksums four bytes for each of the blocks, in order
   */
  record Fetched(Ref file, long hold, Version version, long size, Ranges blocks, byte[] checksums)
      implements Request<Reply.Done> {}

  /**
   * Holds the file as it is now under the number {@code next}, if that only adds to the version
   * which is held under {@code hold}. Otherwise it fails with {@code ESTALE}.
   */
  record Follow(Ref file, long hold, Version version, long next) implements Request<Reply.Grown> {}

  /**
   * Uploads bytes ahead of a publish.
   *
   * @param forNewFile whether the stage itself may become the file
   * @param onlyCopy whether the mount will drop these bytes, so they should outlast a lapsed lease
   */
  record Stage(long stage, List<Extent> extents, boolean forNewFile, boolean onlyCopy)
      implements Request<Reply.Done> {
    public Stage with(List<Extent> others) {
      return new Stage(stage, others, forNewFile, onlyCopy);
    }
  }

  /**
   * Stages those of the pieces that the server finds in files that the key may read.
   *
   * @param stage says where they go. Its extents are ignored.
   * @param file the file that they are for, which need not exist yet
   * @param sources where else they may be, in addition to those of the stage's earlier offers
   * @param offset of the first piece in the file
   */
  record Offer(Stage stage, Ref file, List<Ref> sources, long offset, List<Piece> pieces)
      implements Request<Reply.Taken> {
    public static final int MOST_SOURCES = 256;
  }

  /**
   * Stages bytes of a version, from its offset {@code from}, at the offset {@code to}. After a
   * failure the stage may have any bytes there.
   *
   * @param stage says where they go. Its extents are ignored.
   * @param source names the version and its hold, and no blocks
   */
  record StageCopy(Stage stage, Read source, long from, long to, int length)
      implements Request<Reply.Done> {
    public static final int MOST_BYTES = 32 << 20;
  }

  /** Describes the blocks that the read would bring. */
  record ListPieces(Read read) implements Request<Reply.Pieces> {}

  /** Reads these places, counted from the start of the read's first block, one after the other. */
  record ReadParts(Read read, Ranges places) implements Request<Reply.Bytes> {}

  /** Stages a block by copying it from the file on the server, if it has this hash there. */
  record StageKnown(long stage, Ref file, long offset, int length, byte[] hash)
      implements Request<Reply.Staged> {}

  record ReadStage(long stage, long offset, int length) implements Request<Reply.Bytes> {}

  record DropStage(long stage) implements Request<Reply.Done> {}

  /**
   * How new content differs from its base.
   *
   * @param staged the bytes to take from the stage
   * @param inline further bytes, which travel with the publish
   * @param zeroed the bytes that become a hole
   * @param appendedFrom where the additions begin if the file was only appended to, or -1
   */
  record Patch(
      Version base,
      long size,
      long stage,
      Ranges staged,
      List<Extent> inline,
      Ranges zeroed,
      long appendedFrom) {
    /** This patch with its staged bytes in another stage. */
    public Patch inStage(long number) {
      return new Patch(base, size, number, staged, inline, zeroed, appendedFrom);
    }
  }

  /**
   * Makes a new version, durably and in one step.
   *
   * @param file the file, with id 0 if it is to be created
   * @param directory the id of the directory that a new file goes into
   * @param exclusive whether a new file must find its name free
   * @param hold a number under which to hold the new version readable, or 0
   * @param underLock whether to refuse if the session's locks have lapsed
   */
  record Publish(
      Op op,
      Ref file,
      long directory,
      boolean exclusive,
      Patch patch,
      AttrChange attrs,
      long hold,
      boolean underLock)
      implements Request<Reply.Published>, Mutation {}

  /** What a {@link Lock} request does with its lock. */
  enum LockAction {
    TRY,
    /** Tries for a fraction of a second. The mount asks again until it is interrupted. */
    WAIT,
    TEST,
    RECLAIM
  }

  /** Takes, tests or releases a lock: of flock(2) if {@code whole}, else of fcntl(2). */
  record Lock(Ref file, long owner, boolean whole, RangeLock lock, LockAction action)
      implements Request<Reply.Locked> {
    /** The owner of a test to which the mount's own use of a WAL database is no obstacle. */
    public static final long MOUNT = 0;
  }

  /** Lists the newest kept conflicts. */
  record ListConflicts() implements Request<Reply.Conflicts> {}

  /** Reads one chunk of a conflict. */
  record ReadConflict(long id, long offset) implements Request<Reply.Bytes> {}

  record DropConflict(long id) implements Request<Reply.Done> {}

  /**
   * Asks for a directory, to change without asking: its names, its own attributes, and the files in
   * it. No other mount sees any of those until this one has answered a {@link Notice.Recall}.
   *
   * @param around an ancestor below which further directories are wanted, or the directory itself
   * @param entries about how many names those further directories may have together
   */
  record Delegate(Ref directory, Ref around, int entries) implements Request<Reply.Delegated> {}

  /** Gives directories back unasked. Nothing in them is pending. */
  record Undelegate(List<Long> directories) implements Request<Reply.Done> {}

  /**
   * Applies changes from a journal in order, durably, and once however often it is sent. A mount
   * sends the next only when it has the answer.
   *
   * @param number grows with each new batch of the journal
   * @param known the mount had the answers up to this batch before it logged any change that it has
   *     yet to have applied, so the server may forget what those batches made of its keys
   * @param host the mount's machine, for the names of conflict copies
   */
  record Batch(long journal, long number, long known, String host, List<Change> changes)
      implements Request<Reply.Applied> {}

  /** Says that a journal has ended with all its batches answered. */
  record DropJournal(long journal) implements Request<Reply.Done> {}

  /**
   * Lists these directories and those below them, depth first, until about so many names are in the
   * reply. It leaves out what another mount has a delegation of.
   */
  record ListTree(List<Ref> roots, int names) implements Request<Reply.Tree> {}

  /** Some names in one directory. */
  record Siblings(Ref directory, List<Name> names) {}

  /** Fetches whole files, up to a chunk in all. Any may be left out. */
  record FetchFiles(List<Siblings> groups) implements Request<Reply.Files> {}

  /**
   * Takes the place of {@link Hello} on the control lane of a mount of a subdirectory. A session
   * keeps the directory with which it began, and all its paths start there.
   */
  record HelloAt(Hello hello, RemotePath directory) implements Request<Reply.Welcome> {}

  /**
   * Tries for a lock that lapsed with this session's lease. It is granted only if no one has taken
   * it or changed the file since.
   */
  record RegainLock(Lock request) implements Request<Reply.Locked> {}

  /**
   * Goes on under a new id with a journal that another copy of the cache has continued. It counts
   * as the batch after {@code answered} of the new journal.
   *
   * @param answered the last batch of which this copy has had the answer
   * @param known as in {@link Batch}
   * @param marks the {@link Marks} of this copy's pending changes, in order
   */
  record BranchJournal(long journal, long branch, long answered, long known, List<Long> marks)
      implements Request<Reply.Branched> {}

  /** Names the changes that a journal has left out because later ones, now applied, undid them. */
  record Superseded(long journal, List<Long> marks) implements Request<Reply.Done> {}

  /**
   * Describes a directory, with one name in it if that is given. Where there can be no lease, it
   * adds what it finds of the guesses, so that the rest of a path needs no request.
   */
  record CheckPath(Ref directory, Optional<Name> name, List<Siblings> guesses)
      implements Request<Reply.Listing> {}

  /** Is answered once the mount has acknowledged the notices of all earlier direct edits. */
  record CatchUp() implements Request<Reply.Done> {}

  /** A batch with what the mount knows about each of its changes, in their order. */
  record BatchFrom(Batch batch, List<Basis> bases) implements Request<Reply.Applied> {
    @Override
    public Request<Reply.Applied> suitedTo(Predicate<Capability> server) {
      return server.test(Capability.DIGESTS) ? this : batch;
    }
  }

  /** A publish that also counts as having seen the file if that has this content. */
  record PublishFrom(Publish publish, Digest base) implements Request<Reply.Published>, Mutation {
    @Override
    public Op op() {
      return publish.op();
    }

    @Override
    public Request<Reply.Published> suitedTo(Predicate<Capability> server) {
      return server.test(Capability.DIGESTS) ? this : publish;
    }
  }

  /**
   * A rename that keeps the file which it replaces as a conflict, unless that has this version.
   *
   * @param seen {@link Version#NONE} if the mount has seen none of what may have the name
   * @param content of what the mount has seen; a file that has it is not kept either
   */
  record Replace(Rename rename, Version seen, Digest content)
      implements Request<Reply.Changed>, Mutation {
    @Override
    public Op op() {
      return rename.op();
    }

    @Override
    public Request<Reply.Changed> suitedTo(Predicate<Capability> server) {
      return server.test(Capability.CHECKED_RENAMES) ? this : rename;
    }
  }
}
