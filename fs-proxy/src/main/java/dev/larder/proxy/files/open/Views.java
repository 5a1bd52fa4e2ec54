package dev.larder.proxy.files.open;

import static java.util.Objects.requireNonNull;

import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.LateWrites;
import dev.larder.proxy.files.Note;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.files.inode.ViewTable;
import dev.larder.proxy.files.kernel.Handle;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.read.Downloads;
import dev.larder.proxy.files.write.Drafts;
import dev.larder.proxy.files.write.ShownNote;
import dev.larder.proxy.metadata.Known;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Makes views, lends them out, and ends each after its last user. */
public final class Views {
  private final InodeTable inodes;
  private final ViewTable table;
  private final Handles handles;
  private final FileCache cache;
  private final Downloads downloads;
  public final Drafts drafts;
  private final Map<ViewState, View> open = new ConcurrentHashMap<>();
  private final LateWrites lateReleases = new LateWrites();
  private @Nullable ContentLog log;

  public Views(
      InodeTable inodes,
      ViewTable table,
      Handles handles,
      FileCache cache,
      Downloads downloads,
      Drafts drafts) {
    this.inodes = inodes;
    this.table = table;
    this.handles = handles;
    this.cache = cache;
    this.downloads = downloads;
    this.drafts = drafts;
  }

  /** Call it once, before any view is made. */
  public void logContentTo(ContentLog only) {
    log = only;
  }

  /** Whether changes may go into the journal just now. */
  public boolean mayLog() {
    return requireNonNull(log).largest() > 0;
  }

  /** A view that no one can find until it is {@linkplain #register registered}. */
  View create(Inode inode, Copy copy, Known known, boolean isPrivate) {
    return new View(
        inodes,
        table,
        cache,
        downloads,
        drafts,
        requireNonNull(log),
        new ViewState(inode, copy, known, isPrivate));
  }

  /** Lets other opens share a new view. The caller must release it. */
  View register(View view) {
    Inode inode = view.inode;
    if (!inode.isLocalOnly() && (!view.state.isPrivate || cache.peek(inode.id()) == null)) {
      cache.promote(view.copy, inode.id());
    }
    open.put(view.state, view);
    table.add(view.state);
    return view;
  }

  /** Finishes a publish that an earlier process left in the cache as this work. */
  public void finishPublish(long work, Note note, Note.Publish plan) {
    Inode inode = InodeTable.standIn(note.file(), note.base(), plan.directory(), plan.exclusive());
    Copy copy = cache.openWork(work, inode.id(), note.base(), note.absent());
    View view = create(inode, copy, new Known(inode.attr(), 0, 0), true);
    try {
      view.resume(plan, ShownNote.read(cache.directory().note(work), plan.op()));
      view.publish();
    } finally {
      view.close();
    }
  }

  /** The view that new opens share, if there is one. The caller must release it. */
  @Nullable View retainCurrent(Inode inode) {
    ViewState current = table.retainCurrent(inode);
    return current == null ? null : of(current);
  }

  /**
   * The view that new opens share, for a caller that may be unable to wait for its end. It may
   * close at any moment.
   */
  public @Nullable View peekCurrent(Inode inode) {
    ViewState current = table.current(inode);
    return current == null ? null : open.get(current);
  }

  /** Every open view. Each may close at any moment. */
  public List<View> peekAll() {
    return List.copyOf(open.values());
  }

  /** The view of an open node. It may close at any moment. */
  public @Nullable View peek(KernelInode node) {
    ViewState state = node.view();
    return state == null ? null : open.get(state);
  }

  /** Every open view. The caller must release each. */
  public List<View> retainAll() {
    return table.retainAll().stream().map(this::of).toList();
  }

  /** The handle's view, which the caller must release. */
  public View retain(Handle handle) {
    return of(handles.retainView(handle));
  }

  /** One more use of a view that the caller is using. */
  public void retain(View view) {
    table.retain(view.state);
  }

  /** Releases from another thread, for a caller that opens may be waiting for. */
  public void releaseLater(View view) {
    if (!table.releaseUnlessLast(view.state)) {
      lateReleases.add(() -> release(view));
    }
  }

  /** Returns when those are done. */
  public void awaitLateReleases() {
    lateReleases.finish();
  }

  public void use(Handle handle, Consumer<View> action) {
    View view = retain(handle);
    try {
      action.accept(view);
    } finally {
      release(view);
    }
  }

  /** Runs an action on each of the file's views. */
  public void forEach(Inode inode, Consumer<View> action) {
    List<View> all = table.retainAll(inode).stream().map(this::of).toList();
    try {
      all.forEach(action);
    } finally {
      all.forEach(this::release);
    }
  }

  public int count(Inode inode) {
    return table.count(inode);
  }

  /** Ends a handle that has {@linkplain Handles#stopWriting stopped writing}. */
  public void leave(Handle handle) {
    ViewState state = handles.leave(handle);
    if (state != null) {
      release(of(state));
    }
  }

  /** Moves a node's handles to another view. */
  void move(KernelInode node, View to) {
    release(of(handles.move(node, to.state)));
  }

  public void release(View view) {
    if (table.releaseUnlessLast(view.state)) {
      return;
    }
    // So that the next open finds the copy in the cache, and not in use.
    view.inode.opening.lock();
    try {
      if (table.release(view.state)) {
        open.remove(view.state);
        view.close();
      }
    } finally {
      view.inode.opening.unlock();
    }
  }

  private View of(ViewState retained) {
    return requireNonNull(open.get(retained));
  }
}
