package dev.larder.proxy.files.inode;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.FsException;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.remote.Answer;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** The open views: who uses each, and every change of its {@link ViewState}. */
public final class ViewTable {
  private final InodeTable table;
  private final DeferredFiles deferred;
  private final TableLock lock;

  @GuardedBy("lock")
  private final Set<ViewState> open = new HashSet<>();

  public ViewTable(InodeTable table, DeferredFiles deferred) {
    this.table = table;
    this.deferred = deferred;
    this.lock = table.lock;
  }

  /** Enters a new view, whose one user is the caller. */
  public void add(ViewState view) {
    synchronized (lock) {
      view.added();
      open.add(view);
      view.inode.views.add(view);
      table.recheck(view.inode);
    }
  }

  public ViewState retain(ViewState view) {
    synchronized (lock) {
      view.users++;
      return view;
    }
  }

  /** The view that new opens share, if there is one. The caller must release it. */
  public @Nullable ViewState retainCurrent(Inode inode) {
    synchronized (lock) {
      ViewState current = inode.currentView();
      return current == null ? null : retain(current);
    }
  }

  public List<ViewState> retainAll(Inode inode) {
    synchronized (lock) {
      inode.views.forEach(this::retain);
      return List.copyOf(inode.views);
    }
  }

  public List<ViewState> retainAll() {
    synchronized (lock) {
      open.forEach(this::retain);
      return List.copyOf(open);
    }
  }

  /** Ends one use, unless it is the last. Returns whether it did. */
  public boolean releaseUnlessLast(ViewState view) {
    synchronized (lock) {
      if (view.users == 1) {
        return false;
      }
      view.users--;
      return true;
    }
  }

  /** Ends one use. Returns true if it was the last, so that the view has left the table. */
  public boolean release(ViewState view) {
    synchronized (lock) {
      if (--view.users > 0) {
        return false;
      }
      open.remove(view);
      view.inode.views.remove(view);
      deferred.withdraw(view.inode);
      table.dropIfUnused(view.inode);
      return true;
    }
  }

  public @Nullable ViewState current(Inode inode) {
    synchronized (lock) {
      return inode.currentView();
    }
  }

  public int count(Inode inode) {
    synchronized (lock) {
      return inode.views.size();
    }
  }

  public void beginChanges(ViewState view, ViewState.Changes changes) {
    synchronized (lock) {
      view.beginChanges(changes);
    }
  }

  /** The view of a removed file keeps its content, but has nothing to publish. */
  public void forgetChanges(ViewState view) {
    synchronized (lock) {
      view.logged(view.describe());
    }
  }

  /** Notes how the programs of an earlier process saw the file whose publish the view finishes. */
  public void resumed(ViewState view, Attr shown) {
    synchronized (lock) {
      view.shownEarlier = shown;
    }
  }

  /**
   * Notes that the server has made the view's deferred file, which programs saw as {@code shown}.
   */
  public void made(ViewState view, Attr attr, Attr shown) {
    Inode inode = view.inode;
    // After a lost reply, another mount may have written it. That is no base for our changes.
    boolean empty = attr.size() == 0;
    synchronized (lock) {
      if (empty) {
        inode.views.forEach(each -> each.rebase(attr.version()));
      }
      table.madeOnServer(inode, attr.id());
      table.keepIdentity(inode, attr.id(), shown, empty ? attr : null);
      deferred.withdraw(inode);
    }
    table.saveIdentities();
  }

  /** {@code exact} says that the server's new version is the view's content. */
  public void published(ViewState view, Answer<Reply.Published> answer, boolean exact) {
    Reply.Published reply = answer.reply();
    Inode inode = view.inode;
    synchronized (lock) {
      // A publish goes to whichever file has replaced the one that was opened.
      boolean sameFile = inode.isLocalOnly() || reply.id() == inode.id();
      ViewState.Standing standing =
          !exact
              ? ViewState.Standing.DIVERGED
              : sameFile ? ViewState.Standing.NEWEST : ViewState.Standing.SUPERSEDED;
      Attr shown = shownBeforePublish(view);
      view.published(reply.version(), answer.sequence(), standing);
      if (inode.isLocalOnly() && reply.id() != 0) {
        table.madeOnServer(inode, reply.id());
      }
      if (shown != null && sameFile && reply.id() != 0) {
        Attr stored =
            reply
                .facts()
                .attr(reply.id())
                .filter(attr -> exact && attr.version().stamp() == reply.version().stamp())
                .orElse(null);
        table.keepIdentity(inode, reply.id(), shown, stored);
      }
      deferred.withdraw(inode);
    }
    table.saveIdentities();
  }

  private static @Nullable Attr shownBeforePublish(ViewState view) {
    Inode inode = view.inode;
    if (inode.isStandIn()) {
      return view.shownEarlier;
    }
    Attr attr = view.describe(inode.held != null ? inode.held : inode.visible());
    return attr.withIdentity(inode.number, attr.links(), attr.ctime());
  }

  /** The view has moved to a newer version. */
  public void advanced(ViewState view, Attr attr, long sequence) {
    synchronized (lock) {
      view.advanced(attr, sequence);
      table.recheck(view.inode);
    }
  }

  /** Sends new opens to the server's version, until a publish succeeds. */
  public void supersede(ViewState view) {
    synchronized (lock) {
      view.supersede();
      table.recheck(view.inode);
    }
  }

  /** Bars the view from ever publishing. Returns false if it had failed before. */
  public boolean fail(ViewState view, FsException cause) {
    synchronized (lock) {
      boolean first = view.fail(cause);
      table.recheck(view.inode);
      return first;
    }
  }
}
