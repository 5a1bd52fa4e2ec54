package dev.larder.proxy.files.read;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.blocks.Checksums;
import dev.larder.protocol.blocks.KnownBlocks;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.CopyChecksums;
import dev.larder.proxy.remote.Remote;
import java.util.List;
import java.util.function.Supplier;

/** The version of a copy that the server keeps readable for it, and the requests that name it. */
final class HeldVersion {
  final long size;

  private final Remote remote;
  private final Copy copy;
  private final Supplier<Ref> ref;
  private final Version version;

  /** The full blocks that readers have had although the copy had no room for them. */
  private final KnownBlocks passed;

  @GuardedBy("copy")
  private long number;

  @GuardedBy("copy")
  private boolean isHeld;

  /** Whether the next append will need the hold, even if nothing is left to fetch. */
  @GuardedBy("copy")
  private boolean isFollowed;

  @GuardedBy("copy")
  private boolean hasToldFetched;

  /** The last block, if it is not full and had no room. */
  private final KnownBlocks passedRest = new KnownBlocks();

  /** {@code isHeld} says that the server holds the copy's version under this number already. */
  HeldVersion(Remote remote, Copy copy, Supplier<Ref> ref, long number, boolean isHeld) {
    this(remote, copy, ref, number, isHeld, false, new KnownBlocks());
  }

  private HeldVersion(
      Remote remote,
      Copy copy,
      Supplier<Ref> ref,
      long number,
      boolean isHeld,
      boolean isFollowed,
      KnownBlocks passed) {
    this.remote = remote;
    this.copy = copy;
    this.ref = ref;
    this.number = number;
    this.isHeld = isHeld;
    this.isFollowed = isFollowed;
    this.passed = passed;
    version = copy.version();
    size = copy.size();
  }

  /** The hold of the version that the copy has just grown to. */
  HeldVersion successor(long next) {
    return new HeldVersion(remote, copy, ref, next, true, true, passed);
  }

  Request.Read read(long first, List<byte[]> hashes) {
    return new Request.Read(ref.get(), use(), version, first, hashes);
  }

  /** Asks for what has been appended, to be held under the number {@code next}. */
  Reply.Grown follow(long next) {
    synchronized (copy) {
      isFollowed = true;
    }
    Reply.Grown grown = call(new Request.Follow(ref.get(), use(), version, next));
    long end = size + grown.added().length;
    if (end > grown.size() || (end < grown.size() && end % Blocks.SIZE != 0)) {
      throw new FsException(Errno.EPROTO, "the server described an impossible append");
    }
    return grown;
  }

  /**
   * Makes a request that a program waits for. After a direct append the server refuses it unless it
   * knows of every block that we have, so a refusal makes us tell it and ask once more.
   */
  <R extends Reply> R call(Request<R> request) {
    try {
      return demand(request);
    } catch (FsException e) {
      if (!e.is(Errno.ESTALE) || !remote.has(Capability.GROWING_FILES) || !tellFetched()) {
        throw e;
      }
      return demand(request);
    }
  }

  private <R extends Reply> R demand(Request<R> request) {
    return remote.call(Request.Lane.DEMAND, request).reply();
  }

  /** Returns false if we cannot say what readers have had of the version. */
  private boolean tellFetched() {
    KnownBlocks fetched = new KnownBlocks();
    synchronized (copy) {
      if (!copy.version().sameContent(version) || !CopyChecksums.addTo(fetched, copy)) {
        return false;
      }
      hasToldFetched = true;
    }
    long count = Blocks.count(size);
    for (KnownBlocks more : List.of(passed, passedRest)) {
      more.below(count).forEachPiece(1, it -> fetched.add(it.start(), more.checksumOf(it.start())));
    }
    Ranges blocks = fetched.below(count);
    if (!KnownBlocks.fitsInAMessage(blocks)) {
      return false;
    }
    demand(new Request.Fetched(ref.get(), use(), version, size, blocks, fetched.pack(blocks)));
    return true;
  }

  /** Whether the server relies on seeing every further block that the copy gets. */
  boolean hasToldFetched() {
    synchronized (copy) {
      return hasToldFetched;
    }
  }

  /** Notes a block that readers get although the copy has no room for it. */
  void passedThrough(long block, byte[] data) {
    (data.length == Blocks.SIZE ? passed : passedRest).add(block, Checksums.of(data));
  }

  private long use() {
    synchronized (copy) {
      isHeld = true;
      return number;
    }
  }

  /** {@code isClosed} is false if the copy is only complete. */
  void release(boolean isClosed) {
    synchronized (copy) {
      if (isHeld && (isClosed || !isFollowed)) {
        isHeld = false;
        remote.tell(new Request.Release(number));
        // The release may arrive after a later read, of a block that turns out damaged.
        number = remote.nextNumber();
      }
    }
  }
}
