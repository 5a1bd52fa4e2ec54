package dev.larder.proxy.files;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;

/** The two exceptions to the fixed view: taking a lock, and {@code --follow-appends}. */
final class Refresher {
  private final Core core;
  private final Views views;
  private final Handles handles;

  Refresher(Core core, Views views, Handles handles) {
    this.core = core;
    this.views = views;
    this.handles = handles;
  }

  /** Brings a handle to the newest version, which the reply to its lock has just told us of. */
  void bringUpToDate(Handle handle) {
    Node node = handle.node();
    boolean stale;
    try (Held opening = Signals.lock(node.inode.opening)) {
      View view;
      boolean alone;
      synchronized (core.lock) {
        view = requireNonNull(node.view);
        // A deleted file has no newer version.
        stale = view.superseded && !view.isDirty() && view.isSound() && node.inode.last.links() > 0;
        alone = view.nodes.size() == 1 && (view.isPrivate || node.inode.currentView() == null);
      }
      try {
        if (stale && alone) {
          view.advance(hold -> Optional.of(ask(view, hold)));
        } else if (stale) {
          switchView(node, view.isPrivate);
        }
      } catch (FsException e) {
        if (!e.is(Errno.ESTALE)) {
          throw e;
        }
      }
    }
    synchronized (core.lock) {
      stale |= node.pagesInDoubt;
      node.pagesInDoubt = false;
      node.told = stale ? null : node.told;
    }
    if (stale) {
      core.kernel.dropPages(node.id);
    }
  }

  private void switchView(Node node, boolean isPrivate) {
    View newest = views.acquire(node.inode, isPrivate ? Views.Purpose.WRITE : Views.Purpose.READ);
    View old;
    synchronized (core.lock) {
      old = handles.moveNode(node, newest);
    }
    views.release(old);
    views.release(newest);
  }

  /** Lets an open file grow, if all that has happened to it elsewhere is an append. */
  void followAppends(Node node) {
    try (Held opening = Signals.lock(node.inode.opening)) {
      View view;
      synchronized (core.lock) {
        view = node.view;
        if (view == null
            || !view.superseded
            || !view.following
            || view.diverged
            || node.inode.last.size() <= view.copy.size()) {
          return;
        }
      }
      if (view.advance(hold -> openIfGrown(view, hold))) {
        synchronized (core.lock) {
          view.nodes.forEach(core.table::dropAttrs);
        }
      }
    }
  }

  private Optional<Answer<Reply.Opened>> openIfGrown(View view, long hold) {
    long size = view.copy.size();
    Answer<Reply.Opened> answer = ask(view, hold);
    Reply.Opened opened = answer.reply();
    boolean grown =
        opened.attr().size() >= size
            && opened
                .changed()
                .map(bytes -> bytes.within(0, size).isEmpty())
                .orElseGet(() -> startsAlike(view, hold, opened));
    if (!grown) {
      view.following = false;
      core.remote.tell(new Request.Release(hold));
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
            answer.date()));
  }

  // After a direct edit the server does not know what changed, so every block is compared.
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
              ? core.remote
                  .call(
                      Request.Lane.DEMAND,
                      new Request.Read(view.ref(), hold, opened.attr().version(), first, hashes),
                      () -> {})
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
    return views.ask(view.ref(), hold, view.copy.version(), view.copy.isComplete(), true);
  }
}
