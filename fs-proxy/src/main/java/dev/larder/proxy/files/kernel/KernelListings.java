package dev.larder.proxy.files.kernel;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Version;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The listings that the kernel reads, and keeps in its directories' pages.
 *
 * <p>It opens directories without asking, so a reader is known only by its offset: a {@linkplain
 * Positions position}, and the round in which it began. Each change ends a round. The kernel keeps
 * what a reader has read, and uses it once it has seen the end. So that is the moment to decide: a
 * listing of an earlier round, or without a lease, is dropped just before.
 */
public final class KernelListings implements InodeTable.Listener {
  /** What is known of one node's listing. Guarded by the table lock. */
  static final class State {
    private Positions positions = Positions.NONE;
    private long changes;
    private long round;

    /** The count of changes at which the round began. */
    private long roundChanges = -1;

    /** Which reading the positions are from. */
    private long ticket;

    private long parent;
    private long stamp;
    private boolean isKept;
    private boolean hasTimer;

    /** When the kernel's timeouts end for the names that came with the listing. */
    private long untilNanos;

    /** For how long the kernel may use the directory without asking, as far as its listing goes. */
    long millisLeft() {
      return isKept ? Math.max(0, (untilNanos - System.nanoTime()) / 1_000_000) : Long.MAX_VALUE;
    }
  }

  /** What follows a reader's offset. */
  public static final class Rest {
    public final ListedNames listing;
    private final Positions positions;
    private final long round;

    /** The index of the first child to come. It is -2 for "." and -1 for "..". */
    public final int first;

    private Rest(Snapshot snapshot, long position, long round) {
      listing = snapshot.listing;
      positions = snapshot.positions;
      this.round = round;
      first =
          position < Positions.DOTS
              ? (int) (position - Positions.DOTS)
              : positions.indexAfter(position);
    }

    /** The offset of a reader that has read the entry with this index. */
    public long offsetAfter(int index) {
      return (index < 0 ? index + Positions.DOTS + 1 : positions.at(index)) * ROUNDS + round;
    }

    private boolean isEmpty() {
      return first == listing.children().size();
    }
  }

  private record Snapshot(ListedNames listing, Positions positions) {}

  /** Few, so that offsets fit the 31 bits of old programs. */
  private static final int ROUNDS = 32;

  private static final int MOST_SNAPSHOTS = 64;

  /** Those of x86-64 and ARM64. */
  private static final int[] PAGE_SIZES = {4 << 10, 16 << 10, 64 << 10};

  private static final int DIRENT_HEAD = 24;

  private final TableLock lock;
  private final Metadata metadata;
  private final KernelInodes nodes;
  private final Invalidator invalidator;
  private final Kernel kernel;
  private final boolean mayKeep;

  /** The latest listings of the directories that are being read; the longest unused first. */
  private final Map<KernelInode, Snapshot> snapshots = new LinkedHashMap<>(16, 0.75f, true);

  private long tickets;

  public KernelListings(
      TableLock lock,
      Metadata metadata,
      KernelInodes nodes,
      Invalidator invalidator,
      Kernel kernel,
      boolean mayKeep) {
    this.lock = lock;
    this.metadata = metadata;
    this.nodes = nodes;
    this.invalidator = invalidator;
    this.kernel = kernel;
    this.mayKeep = mayKeep;
  }

  /** What the kernel is to get from this offset on. {@code source} may ask the server. */
  public Rest read(KernelInode node, long offset, Supplier<ListedNames> source) {
    State state;
    Snapshot snapshot;
    synchronized (lock) {
      state = node.listing != null ? node.listing : new State();
      node.listing = state;
      snapshot = offset < ROUNDS ? null : snapshots.get(node);
    }
    if (offset < ROUNDS) {
      return begin(node, state, source);
    }
    Rest rest =
        new Rest(
            snapshot != null ? snapshot : take(node, state, source),
            offset / ROUNDS,
            offset % ROUNDS);
    if (rest.isEmpty() && !end(node, state, rest.round)) {
      kernel.dropPages(node.id);
    }
    return rest;
  }

  private Rest begin(KernelInode node, State state, Supplier<ListedNames> source) {
    long changes = changesOf(state);
    Snapshot snapshot = take(node, state, source);
    // Fetching a listing counts as a change, since it brings names.
    if (changesOf(state) != changes && leasedMillis(node) > 0) {
      changes = changesOf(state);
      snapshot = take(node, state, source);
    }
    long round;
    boolean isWrapping = false;
    boolean fillsLastPage = fillsLastPage(snapshot.listing);
    synchronized (lock) {
      long millis = leasedMillis(node);
      if (changes != state.roundChanges) {
        drop(node, state);
        state.roundChanges = changes;
        isWrapping = ++state.round % (ROUNDS / 2) == 0;
      }
      round = state.round % ROUNDS;
      state.changes += millis == 0 || fillsLastPage ? 1 : 0;
      state.untilNanos = state.isKept ? state.untilNanos : System.nanoTime() + millis * 1_000_000;
      state.parent = snapshot.listing.parent();
      state.stamp = node.inode.attr().version().stamp();
      // A kernel that loses a page while it fills them never completes that directory's.
      invalidator.awaitPagesDropped(node);
    }
    if (isWrapping) {
      // What a reader has left unfinished must be gone before its round's number comes again.
      kernel.dropPages(node.id);
    }
    return new Rest(snapshot, 0, round);
  }

  // The kernel asks us about an offset that is not in its pages, such as an earlier round's. But
  // if the last page is exactly full, it tells the reader that the directory has ended.
  private static boolean fillsLastPage(ListedNames listing) {
    for (int page : PAGE_SIZES) {
      int used = direntSize(".".length()) + direntSize("..".length());
      for (ListedNames.Child child : listing.children()) {
        int size = direntSize(child.name().bytes().length);
        used = used + size > page ? size : used + size;
      }
      if (used == page) {
        return true;
      }
    }
    return false;
  }

  private static int direntSize(int nameLength) {
    return (DIRENT_HEAD + nameLength + 7) & ~7;
  }

  private Snapshot take(KernelInode node, State state, Supplier<ListedNames> source) {
    long ticket;
    synchronized (lock) {
      ticket = ++tickets;
    }
    ListedNames listing = source.get();
    synchronized (lock) {
      if (ticket < state.ticket && snapshots.containsKey(node)) {
        return requireNonNull(snapshots.get(node));
      } else if (ticket > state.ticket) {
        Positions.Numbered numbered = state.positions.number(listing.children());
        state.positions = numbered.positions();
        state.ticket = ticket;
        Snapshot snapshot =
            new Snapshot(
                new ListedNames(listing.self(), listing.parent(), numbered.children()),
                state.positions);
        snapshots.put(node, snapshot);
        if (snapshots.size() > MOST_SNAPSHOTS) {
          snapshots.remove(snapshots.keySet().iterator().next());
        }
        return snapshot;
      }
    }
    // A newer listing has come and gone. This one would take positions away from its names.
    return take(node, state, source);
  }

  /** Returns whether the kernel may keep what the reader has read. */
  private boolean end(KernelInode node, State state, long round) {
    synchronized (lock) {
      snapshots.remove(node);
      boolean isCurrent =
          round == state.round % ROUNDS
              && state.roundChanges == state.changes
              && leasedMillis(node) > 0;
      state.isKept |= isCurrent;
      dropWhenOld(node, state);
      return isCurrent;
    }
  }

  // Once the timeouts of its names have run out, reading a listing anew saves a lookup for each.
  private void dropWhenOld(KernelInode node, State state) {
    if (state.millisLeft() == 0) {
      outdate(node);
    } else if (state.isKept && !state.hasTimer) {
      state.hasTimer = true;
      CompletableFuture.delayedExecutor(state.millisLeft(), TimeUnit.MILLISECONDS, Runnable::run)
          .execute(
              () -> {
                synchronized (lock) {
                  state.hasTimer = false;
                  dropWhenOld(node, state);
                }
              });
    }
  }

  /** Call it before the kernel gets a directory's attributes, as it does after each timeout. */
  public void dropIfOld(KernelInode node) {
    synchronized (lock) {
      State state = node.listing;
      if (state != null && state.isKept && (state.millisLeft() == 0 || leasedMillis(node) == 0)) {
        outdate(node);
      }
      invalidator.awaitPagesDropped(node);
    }
  }

  public void dropAll() {
    synchronized (lock) {
      nodes.all().forEach(this::outdate);
    }
  }

  /** Notes that a local call makes, removes or moves a name. No listing is read meanwhile. */
  public void changedLocally(DirEntry entry, @Nullable Inode inode) {
    synchronized (lock) {
      named(entry, inode, false);
      if (inode != null) {
        // The kernel does not know that a moved directory's listing has a new "..".
        List.copyOf(nodes.of(inode)).forEach(invalidator::awaitPagesDropped);
      }
    }
  }

  @Override
  public void named(DirEntry entry, @Nullable Inode inode, boolean isNotice) {
    leaseEnded(entry.directory());
    for (KernelInode node : inode == null ? List.<KernelInode>of() : nodes.of(inode)) {
      if (node.listing != null && node.listing.parent != entry.directory().number) {
        outdate(node);
      }
    }
  }

  @Override
  public void changed(Inode inode) {
    for (KernelInode node : inode.isDirectory() ? nodes.of(inode) : List.<KernelInode>of()) {
      // The right to read it may have ended.
      if (node.listing != null && node.listing.stamp != inode.attr().version().stamp()) {
        outdate(node);
      }
    }
  }

  @Override
  public void leaseEnded(Inode inode) {
    nodes.of(inode).forEach(this::outdate);
  }

  @Override
  public void replaced(Inode inode) {
    leaseEnded(inode);
  }

  @Override
  public void rebased(Inode inode, Version logged, Version stored) {}

  private void outdate(KernelInode node) {
    State state = node.listing;
    if (state != null) {
      state.changes++;
      drop(node, state);
    }
  }

  private void drop(KernelInode node, State state) {
    if (state.isKept) {
      state.isKept = false;
      invalidator.dropPages(node);
    }
  }

  private long changesOf(State state) {
    synchronized (lock) {
      return state.changes;
    }
  }

  private long leasedMillis(KernelInode node) {
    long id = node.inode.id();
    Known known = mayKeep && node.inode.isOnServer() ? metadata.peek(id) : null;
    return known != null && metadata.isListed(id) ? known.validMillis() : 0;
  }
}
