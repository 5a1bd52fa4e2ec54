package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.remote.Answer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Finds or makes the view that an open needs, and ends it after its last user. */
final class Views {
  private final Core core;
  private final Prefetcher prefetcher;

  Views(Core core, Prefetcher prefetcher) {
    this.core = core;
    this.prefetcher = prefetcher;
  }

  /** What an open is about to do with the content. */
  enum Purpose {
    READ,
    WRITE,
    /** Throw it away. */
    REPLACE
  }

  /** A view of the newest version, which the caller must release. It holds {@code opening}. */
  View acquire(Inode inode, Purpose purpose) {
    boolean isPrivate = core.options.isolate() && purpose != Purpose.READ;
    Known known = trusted(inode);
    boolean asked = false;
    if (known == null && hasView(inode)) {
      known = core.metadata.fetchAttr(core.ref(inode));
      asked = true;
    }
    synchronized (core.lock) {
      View current = isPrivate ? null : inode.currentView();
      if (current != null) {
        current.users++;
        count(purpose, true, current.copy.size());
        return current;
      }
      if (inode.isUnborn() || inode.deletedHere) {
        throw new FsException(Errno.ESTALE, "the file is gone, but its name may not be");
      }
    }
    prefetcher.awaitFile(inode.id);
    boolean firm =
        known != null
            && !(known.attr().version().isProvisional() && (asked || core.remote.isConnected()));
    return register(open(inode, firm ? known : null, purpose, isPrivate));
  }

  // The attributes, if an open may go by them without asking.
  private @Nullable Known trusted(Inode inode) {
    if (inode.isUnborn() || inode.deletedHere) {
      return core.attr(inode);
    }
    Known known = core.metadata.peek(inode.id);
    boolean leased = known != null && known.validMillis() > 0 && !core.options.validateAlways();
    return leased || (known != null && core.metadata.isOffline()) ? known : null;
  }

  private boolean hasView(Inode inode) {
    synchronized (core.lock) {
      return inode.currentView() != null;
    }
  }

  private View open(Inode inode, @Nullable Known known, Purpose purpose, boolean isPrivate) {
    Copy old = core.cache.acquire(inode.id);
    Copy copy = null;
    try {
      boolean reusable = old != null && core.cache.isSoleUser(old) && !old.isWork();
      if (known != null) {
        boolean cached =
            old != null
                && reusable
                && old.isComplete()
                && old.version().sameContent(known.attr().version());
        if (cached || known.attr().size() == 0 || purpose == Purpose.REPLACE) {
          copy = old != null && reusable ? old : core.cache.create(inode.id);
          if (!cached) {
            copy.advance(known.attr(), Optional.empty(), new Ranges());
          }
          count(purpose, true, known.attr().size());
          View view = new View(core, inode, copy, known, isPrivate, core.nextNumber(), false, null);
          releaseUnless(old, copy);
          return view;
        }
      }
      long hold = core.nextNumber();
      Version have = old == null ? Version.NONE : old.version();
      boolean haveAll = old != null && reusable && old.isComplete();
      Answer<Reply.Opened> answer =
          ask(core.ref(inode), hold, have, haveAll, purpose == Purpose.READ);
      Reply.Opened opened = answer.reply();
      copy = old != null && reusable ? old : core.cache.create(inode.id);
      copy.advance(opened.attr(), reusable ? opened.changed() : Optional.empty(), opened.holes());
      count(purpose, reusable && copy.isComplete(), opened.attr().size());
      Download.Donor donor =
          old == null || reusable
              ? null
              : new Download.Donor(old, have, opened.changed().map(Blocks::touching));
      View view =
          new View(
              core,
              inode,
              copy,
              new Known(opened.attr(), answer.date(), 0),
              isPrivate,
              hold,
              opened.held(),
              donor);
      view.download().accept(opened.firstBlock());
      return view;
    } catch (RuntimeException e) {
      releaseUnless(old, copy);
      releaseUnless(copy, null);
      throw e;
    }
  }

  private void releaseUnless(@Nullable Copy copy, @Nullable Copy kept) {
    if (copy != null && !copy.equals(kept)) {
      core.cache.release(copy, false);
    }
  }

  Answer<Reply.Opened> ask(
      Ref file, long hold, Version have, boolean haveAll, boolean wantFirstBlock) {
    Request.Open request = new Request.Open(file, hold, have, haveAll, wantFirstBlock);
    Answer<Reply.Opened> answer = core.remote.call(Request.Lane.DEMAND, request, () -> {});
    Attr attr = answer.reply().attr();
    if (attr.size() < 0 || attr.size() > Limits.FILE_BYTES || attr.id() != file.id()) {
      throw new FsException(
          Errno.EPROTO, "the server described another file, or an impossible one");
    }
    return answer;
  }

  /** The view of a file that has just been created. */
  View ofNewFile(Inode inode, Known known) {
    Copy copy = core.cache.create(inode.id);
    copy.advance(known.attr(), Optional.empty(), new Ranges());
    return register(
        new View(core, inode, copy, known, core.options.isolate(), core.nextNumber(), false, null));
  }

  private View register(View view) {
    if (!view.inode.isUnborn() && (!view.isPrivate || core.cache.peek(view.inode.id) == null)) {
      core.cache.promote(view.copy, view.inode.id);
    }
    synchronized (core.lock) {
      view.inode.views.add(view);
      core.table.recheck(view.inode);
    }
    return view;
  }

  private void count(Purpose purpose, boolean hit, long bytes) {
    if (purpose != Purpose.REPLACE) {
      (hit ? core.counters.hits : core.counters.misses).increment();
      core.counters.bytesSaved.add(hit ? bytes : 0);
    }
  }

  void release(View view) {
    Inode inode = view.inode;
    synchronized (core.lock) {
      if (view.users > 1) {
        view.users--;
        return;
      }
    }
    // So that the next open finds the copy in the cache, and not in use.
    inode.opening.lock();
    try {
      synchronized (core.lock) {
        if (--view.users > 0) {
          return;
        }
        inode.views.remove(view);
        core.table.withdrawUnborn(inode);
        core.table.recheck(inode);
        core.table.dropIfUnused(inode);
      }
      view.close();
    } finally {
      inode.opening.unlock();
    }
  }

  /** Every open view. The caller must release each. */
  List<View> retainAll() {
    synchronized (core.lock) {
      List<View> all = new ArrayList<>();
      core.table.inodes().forEach(inode -> all.addAll(inode.views));
      all.forEach(view -> view.users++);
      return all;
    }
  }

  /** Runs an action on each of the file's views, outside the table's lock. */
  void forEach(Inode inode, Consumer<View> action) {
    List<View> all;
    synchronized (core.lock) {
      all = List.copyOf(inode.views);
      all.forEach(view -> view.users++);
    }
    try {
      all.forEach(action);
    } finally {
      all.forEach(this::release);
    }
  }
}
