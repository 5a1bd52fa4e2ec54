package dev.larder.proxy.files.ahead;

import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Makes one request do for a whole system call where there are no leases.
 *
 * <p>The kernel then asks for each step of {@code open("a/f")}: the attributes of the directory it
 * starts in, the name {@code a}, its attributes, the name {@code f}, its attributes, the open. The
 * first step fetches facts for the likely path. They were read after the call began, so they are
 * good for the later steps of that call.
 *
 * <p>A call is known by that order. Only a call that ends with a lookup, such as an open with
 * {@code O_PATH}, could be confused with the next one, and so a lookup is good for a moment only.
 */
public final class PathChecks {
  private enum Done {
    LOOKUP,
    ATTRIBUTES,
    OPEN
  }

  /** What a thread has last done, on which file, with which facts, and when. */
  private record Step(Done done, long file, Facts facts, long nanos) {}

  /** What FUSE calls every thread outside the mount's pid namespace. */
  private static final int UNKNOWN_THREAD = 0;

  private static final long MOMENT_NANOS = Duration.ofMillis(5).toNanos();

  private static final long LONGEST_STEP_NANOS = Duration.ofSeconds(1).toNanos();

  /** Each guess costs the server calls to its storage, which on a short link is no saving. */
  private static final Duration LONG_LINK = Duration.ofMillis(2);

  private static final int GUESSES_ON_A_LONG_LINK = 24;

  private final Remote remote;
  private final Metadata metadata;
  private final InodeTable inodes;
  private final PathGuesses guesses = new PathGuesses(this::directoryAt);
  private final Map<Integer, Step> steps =
      Caffeine.newBuilder()
          .maximumSize(1024)
          .executor(Runnable::run)
          .<Integer, Step>build()
          .asMap();

  PathChecks(Remote remote, Metadata metadata, InodeTable inodes) {
    this.remote = remote;
    this.metadata = metadata;
    this.inodes = inodes;
  }

  /** Whether the known attributes are now as good as the server's. If not, the caller must ask. */
  public boolean checkAttributes(int thread, Inode inode) {
    Step last = steps.remove(thread);
    if (last != null
        && last.file == inode.id()
        && last.done != Done.ATTRIBUTES
        && System.nanoTime() - last.nanos < momentNanos()) {
      // Most programs fstat what they have just opened.
      steps.put(
          thread, last.done == Done.OPEN ? last : stepOf(Done.ATTRIBUTES, inode.id(), last.facts));
      return true;
    }
    Facts facts = inode.isDirectory() ? fetch(thread, inode, Optional.empty()) : null;
    if (facts != null) {
      steps.put(thread, stepOf(Done.ATTRIBUTES, inode.id(), facts));
    }
    return facts != null;
  }

  /** Whether what is known of the name is now as good as the server's word. */
  public boolean checkName(int thread, DirEntry entry) {
    long directory = entry.directory().id();
    Step last = steps.remove(thread);
    if (!lacksLease(entry.directory())) {
      return false;
    }
    guesses.lookedUp(directory, entry.name());
    Facts facts =
        last != null
                && last.done == Done.ATTRIBUTES
                && last.file == directory
                && System.nanoTime() - last.nanos < LONGEST_STEP_NANOS
                && mentions(last.facts, entry)
            ? last.facts
            : fetch(thread, entry.directory(), Optional.of(entry.name()));
    if (facts != null) {
      facts
          .named(directory, entry.name())
          .ifPresent(attr -> steps.put(thread, stepOf(Done.LOOKUP, attr.id(), facts)));
    }
    return facts != null && mentions(facts, entry);
  }

  /** Whether the file's known attributes were read during this open. */
  public boolean checkOpen(int thread, Inode file) {
    Step last = steps.remove(thread);
    return last != null && last.done == Done.ATTRIBUTES && last.file == file.id();
  }

  /** Call it after an open that has asked the server, or that {@link #checkOpen} has let pass. */
  public void opened(int thread, Inode file) {
    if (thread != UNKNOWN_THREAD && lacksLease(file) && remote.isConnected()) {
      steps.put(thread, stepOf(Done.OPEN, file.id(), Facts.NONE));
    }
  }

  /** Whether the server is asked at each use of the file. */
  public boolean lacksLease(Inode inode) {
    return !metadata.trustsUnleased()
        && inode.isOnServer()
        && !inode.attr().leased()
        && !inode.hasLoggedChanges();
  }

  private @Nullable Facts fetch(int thread, Inode directory, Optional<Name> name) {
    if (thread == UNKNOWN_THREAD
        || !lacksLease(directory)
        || !remote.has(Capability.PATH_CHECKS)
        || metadata.isOffline()) {
      return null;
    }
    Ref ref = inodes.ref(directory);
    int others = remote.roundTrip().compareTo(LONG_LINK) > 0 ? GUESSES_ON_A_LONG_LINK : 0;
    try {
      return remote
          .call(new Request.CheckPath(ref, name, guesses.below(ref, others)))
          .reply()
          .facts();
    } catch (FsException e) {
      if (e.is(Errno.EINTR)) {
        throw e;
      }
      // The usual way meets the same error, and may know how to do without the server.
      return null;
    }
  }

  // No program can have a change made elsewhere, and hear of it, within a round trip.
  private long momentNanos() {
    return Math.max(MOMENT_NANOS, remote.roundTrip().toNanos());
  }

  private long directoryAt(long parent, Name name) {
    long id = metadata.peekEntry(parent, name);
    Known known = id > 0 ? metadata.peek(id) : null;
    return known != null && known.attr().isDirectory() ? id : 0;
  }

  private static boolean mentions(Facts facts, DirEntry entry) {
    return facts.entries().stream()
        .anyMatch(
            each -> each.directory() == entry.directory().id() && each.name().equals(entry.name()));
  }

  private static Step stepOf(Done done, long file, Facts facts) {
    return new Step(done, file, facts, System.nanoTime());
  }
}
