package dev.larder.proxy.files.open;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.read.Downloads;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.WeakHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The two exceptions to the fixed view: taking a lock, and {@code --follow-appends}. */
public final class Refresher {
  private static final Logger LOG = LoggerFactory.getLogger(Refresher.class);

  private final Remote remote;
  private final InodeTable inodes;
  private final Downloads downloads;
  private final Handles handles;
  private final KernelPages pages;
  private final Views views;
  private final ViewOpener viewOpener;

  /** The views whose files have changed by more than appends, and that so stay as they are. */
  private final Set<View> changedOtherwise = newWeakSet();

  private final Set<View> askedWithoutName = newWeakSet();

  public Refresher(
      Remote remote,
      InodeTable inodes,
      Downloads downloads,
      Handles handles,
      KernelPages pages,
      Views views,
      ViewOpener viewOpener) {
    this.remote = remote;
    this.inodes = inodes;
    this.downloads = downloads;
    this.handles = handles;
    this.pages = pages;
    this.views = views;
    this.viewOpener = viewOpener;
  }

  private static Set<View> newWeakSet() {
    return Collections.synchronizedSet(Collections.newSetFromMap(new WeakHashMap<>()));
  }

  /** Brings a handle to the newest version, which the reply to its lock has just told us of. */
  public void bringUpToDate(Handle handle) {
    KernelInode node = handle.node();
    Inode inode = node.inode();
    boolean stale;
    try (Held opening = Signals.lock(inode.opening)) {
      View view = requireNonNull(views.peek(node));
      // A deleted file has no newer version.
      stale =
          view.state.isSuperseded()
              && !view.state.isDirty()
              && view.isSound()
              && inode.attr().links() > 0;
      try {
        if (stale && inode.hasLoggedChanges()) {
          remote.awaitEarlierChanges();
        }
        if (stale && mayAdvanceInPlace(node, view)) {
          view.advance(hold -> Optional.of(ask(view, hold)));
        } else if (stale) {
          switchView(node, view.state.isPrivate);
        }
      } catch (FsException e) {
        if (!e.is(Errno.ESTALE)) {
          throw e;
        }
      }
    }
    pages.catchUp(node, stale, offset -> byteAt(handle, offset));
  }

  private byte byteAt(Handle handle, long offset) {
    byte[] found = new byte[1];
    views.use(
        handle,
        view -> {
          // Another process may have cut the file meanwhile.
          byte[] block = offset < view.copy.size() ? view.block(offset / Blocks.SIZE) : new byte[0];
          int at = (int) (offset % Blocks.SIZE);
          found[0] = at < block.length ? block[at] : 0;
        });
    return found[0];
  }

  private boolean mayAdvanceInPlace(KernelInode node, View view) {
    return handles.isAloneInView(node)
        && (view.state.isPrivate || views.peekCurrent(view.inode) == null);
  }

  private void switchView(KernelInode node, boolean isPrivate) {
    View newest =
        viewOpener.acquire(
            node.inode(), isPrivate ? ViewOpener.Purpose.WRITE : ViewOpener.Purpose.READ);
    views.move(node, newest);
    views.release(newest);
  }

  /** Lets an open file grow, if all that has happened to it elsewhere is an append. */
  public void followAppends(KernelInode node) {
    try (Held opening = Signals.lock(node.inode().opening)) {
      View view = views.peek(node);
      if (view == null
          || view.state.standing() != ViewState.Standing.SUPERSEDED
          || changedOtherwise.contains(view)
          || !mayHaveGrown(view)) {
        return;
      }
      boolean hasNewerView = views.peekCurrent(view.inode) != null;
      if (grow(view)) {
        if (hasNewerView) {
          // The mount's writers must all meet in one view.
          view.supersede();
        }
        pages.grown(view.state);
      }
    }
  }

  // No notice has the size of a file that was deleted just after its last line.
  private boolean mayHaveGrown(View view) {
    Inode inode = view.inode;
    if (inode.attr().size() > view.copy.size()) {
      return true;
    }
    DirEntry entry = inode.isOnServer() ? inodes.entryOf(inode) : null;
    long named = entry == null ? -1 : inodes.idAt(entry);
    return named >= 0
        && named != inode.id()
        && remote.has(Capability.GROWING_FILES)
        && askedWithoutName.add(view);
  }

  private boolean grow(View view) {
    if (!remote.has(Capability.GROWING_FILES) && remote.isConnected()) {
      return view.advance(hold -> openIfGrown(view, hold));
    }
    try {
      return remote.has(Capability.GROWING_FILES) && view.grow();
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      } else if (e.is(Errno.ESTALE)) {
        changedOtherwise.add(view);
      }
      LOG.debug("{} does not grow: {}", view.ref().path(), e.getMessage());
      return false;
    }
  }

  /** For a server of an earlier release, with which every block must be compared. */
  private Optional<Answer<Reply.Opened>> openIfGrown(View view, long hold) {
    long size = view.copy.size();
    Answer<Reply.Opened> answer = ask(view, hold);
    Reply.Opened opened = answer.reply();
    boolean grown =
        opened.attr().size() >= size
            && (opened.changed().filter(bytes -> bytes.within(0, size).isEmpty()).isPresent()
                || startsAlike(view, hold, opened));
    if (!grown) {
      changedOtherwise.add(view);
      remote.tell(new Request.Release(hold));
      return Optional.empty();
    }
    Optional<Ranges> added = Optional.of(Ranges.of(size, opened.attr().size()));
    return Optional.of(
        new Answer<>(
            new Reply.Opened(
                opened.facts(),
                opened.attr(),
                added,
                opened.holes(),
                opened.firstBlock(),
                opened.held()),
            answer.sequence()));
  }

  private boolean startsAlike(View view, long hold, Reply.Opened opened) {
    long count = Blocks.count(view.copy.size());
    for (long first = 0; first < count; first += Limits.CHUNK_BLOCKS) {
      List<byte[]> ours = new ArrayList<>();
      for (long block = first; block < Math.min(count, first + Limits.CHUNK_BLOCKS); block++) {
        ours.add(view.block(block));
      }
      List<byte[]> hashes = ours.stream().map(Blocks::hash).toList();
      List<Reply.Block> theirs =
          opened.held()
              ? remote
                  .call(
                      Request.Lane.DEMAND,
                      new Request.Read(view.ref(), hold, opened.attr().version(), first, hashes))
                  .reply()
                  .blocks()
              : opened.firstBlock().stream().toList();
      for (int i = 0; i < ours.size(); i++) {
        if (i >= theirs.size() || !startsWith(theirs.get(i), ours.get(i))) {
          return false;
        }
      }
    }
    return true;
  }

  private static boolean startsWith(Reply.Block block, byte[] start) {
    return switch (block.kind()) {
      case SAME -> true;
      case ZERO -> Blocks.isZero(start, 0, start.length);
      case DATA ->
          block.data().length >= start.length
              && Arrays.equals(block.data(), 0, start.length, start, 0, start.length);
    };
  }

  private Answer<Reply.Opened> ask(View view, long hold) {
    return downloads.open(view.ref(), hold, view.copy.version(), view.copy.isComplete(), true);
  }
}
