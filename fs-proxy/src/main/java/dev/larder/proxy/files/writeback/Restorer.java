package dev.larder.proxy.files.writeback;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Attr;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Edit;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.ViewOpener;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Logged;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Builds the overlay for the changes that an earlier process left, on the names that it saved. A
 * change of a file that is not among those stays hidden until it has been sent.
 */
final class Restorer {
  private static final Logger LOG = LoggerFactory.getLogger(Restorer.class);

  private final Journal journal;
  private final Metadata metadata;
  private final InodeTable inodes;
  private final Overlay overlay;
  private final Views views;
  private final ViewOpener viewOpener;
  private final Recorder recorder;

  /** By the journal's number for each. All are retained until the end. */
  @GuardedBy("journal.lock")
  private final Map<Long, Inode> files = new HashMap<>();

  /** For each file that is still there, its last whole content and the appends after it. */
  @GuardedBy("journal.lock")
  private final Map<Long, List<Logged>> contents = new HashMap<>();

  Restorer(
      Journal journal,
      Metadata metadata,
      InodeTable inodes,
      Views views,
      ViewOpener viewOpener,
      Recorder recorder) {
    this.journal = journal;
    this.metadata = metadata;
    this.inodes = inodes;
    this.overlay = inodes.overlay;
    this.views = views;
    this.viewOpener = viewOpener;
    this.recorder = recorder;
  }

  /** Call it before programs can use the mount, and before anything is sent. */
  void restore(long root) {
    synchronized (journal.lock) {
      List<Logged> entries = journal.hidden();
      entries.forEach(this::noteContent);
      try {
        entries.forEach(entry -> restore(entry, root));
      } finally {
        files.values().forEach(inodes::release);
        files.clear();
        contents.clear();
      }
    }
  }

  @GuardedBy("journal.lock")
  private void noteContent(Logged entry) {
    if (entry.endsFile) {
      contents.remove(journal.canonical(entry.change.victim().key()));
    }
    if (entry.size >= 0) {
      List<Logged> parts = contents.computeIfAbsent(keyOf(entry), unused -> new ArrayList<>());
      if (!entry.isPartial) {
        parts.clear();
      }
      parts.add(entry);
    }
  }

  @GuardedBy("journal.lock")
  private void restore(Logged entry, long root) {
    Change change = entry.change;
    DirEntry place = entryAt(change.place(), root);
    DirEntry to = entryAt(change.to(), root);
    Inode inode =
        change.kind() == Change.Kind.CREATE ? made(entry, place) : find(change.file().key(), place);
    if (inode == null) {
      LOG.debug("a change of {} stays hidden", change.place().path());
      return;
    }
    DirEntry target = change.isMove() ? to : place;
    Inode victim = find(change.victim().key(), target);
    List<Logged> parts = contents.getOrDefault(keyOf(entry), List.of());
    boolean isLastContent = !parts.isEmpty() && parts.get(parts.size() - 1).equals(entry);
    View view = isLastContent ? viewOf(inode, parts) : null;
    recorder.restore(
        entry,
        view,
        edit -> {
          showSubject(edit, entry, inode);
          if (victim != null) {
            edit.countLinks(victim, entry.endsFile ? -victim.attr().links() : -1);
            edit.expect(victim, change.victim().version());
            Optional.ofNullable(target).ifPresent(name -> edit.unclaim(name, victim));
          }
          showNames(edit, change, inode, place, to);
          if (view != null) {
            edit.restoreContent(view.state, view.copy.version(), view.copy.storedBytes());
          } else if (isLastContent) {
            edit.lackContent();
          }
        });
    if (view != null) {
      views.release(view);
    }
  }

  private static void showSubject(Edit edit, Logged entry, Inode inode) {
    Change change = entry.change;
    if (change.kind() == Change.Kind.CREATE) {
      edit.create(inode, change.target());
    }
    edit.restoreAttrs(inode, change.attrs(), entry.size);
    edit.expect(inode, change.file().version());
    if (change.kind() == Change.Kind.SET_XATTR) {
      edit.setXattr(change.xattr());
    }
  }

  private static void showNames(
      Edit edit, Change change, Inode inode, @Nullable DirEntry place, @Nullable DirEntry to) {
    if (change.kind() == Change.Kind.LINK) {
      edit.countLinks(inode, 1);
    } else if (change.kind() == Change.Kind.RENAME && place != null) {
      edit.unclaim(place, inode);
    }
    DirEntry name = change.kind() == Change.Kind.CREATE ? place : to;
    if (name != null) {
      edit.claim(name, inode);
    }
  }

  @GuardedBy("journal.lock")
  private @Nullable Inode made(Logged entry, @Nullable DirEntry place) {
    if (place == null) {
      return null;
    }
    Change change = entry.change;
    Inode inode =
        overlay.newInode(
            place.directory(), change.mode(), change.attrs(), change.target().length, entry.key());
    inodes.retain(inode);
    files.put(keyOf(entry), inode);
    return inode;
  }

  @GuardedBy("journal.lock")
  private @Nullable DirEntry entryAt(Place place, long root) {
    if (place.directory() == 0) {
      return null;
    }
    Inode directory = files.get(journal.canonical(place.directory()));
    if (directory == null) {
      // By its path, so that it knows the directories above it.
      walk(place.path().parent(), root);
      directory = find(place.directory(), null, place.path().parent());
    }
    return directory == null || !directory.isDirectory()
        ? null
        : new DirEntry(directory, place.name());
  }

  @GuardedBy("journal.lock")
  private void walk(RemotePath path, long root) {
    Inode step = find(root, null, RemotePath.ROOT);
    for (Name name : path.names()) {
      if (step == null || !step.isDirectory()) {
        return;
      }
      DirEntry entry = new DirEntry(step, name);
      step = overlay.covers(entry) ? overlay.at(entry) : find(inodes.idAt(entry), entry);
    }
  }

  @GuardedBy("journal.lock")
  private @Nullable Inode find(long key, @Nullable DirEntry entry) {
    return find(key, entry, RemotePath.ROOT);
  }

  @GuardedBy("journal.lock")
  private @Nullable Inode find(long key, @Nullable DirEntry entry, RemotePath path) {
    long id = journal.canonical(key);
    Known known = files.containsKey(id) ? null : metadata.peek(id);
    if (known != null) {
      files.put(
          id,
          entry != null ? inodes.retain(known.attr(), entry) : inodes.retain(known.attr(), path));
    }
    return files.get(id);
  }

  /** Null if the journal has only the file's end, or the cache has no room. */
  private @Nullable View viewOf(Inode inode, List<Logged> parts) {
    if (parts.get(0).isPartial) {
      return null;
    }
    Attr empty = inode.attr().withContent(0, 0, 0).withVersion(Version.provisional(), false);
    View view = viewOpener.ofNewFile(inode, new Known(empty, 0, 0));
    view.awaitSettling();
    Version version = Version.NONE;
    try {
      view.copy.beginWork();
      parts.forEach(part -> fill(view.copy, part));
      version = empty.version();
    } catch (FsException e) {
      LOG.warn(
          "{} cannot be read until it has been sent: {}",
          parts.get(0).change.place().path(),
          e.getMessage());
    }
    view.copy.endWork(inode.id(), version);
    view.copy.closeFile();
    if (version.stamp() == 0) {
      views.release(view);
      return null;
    }
    return view;
  }

  private void fill(Copy copy, Logged part) {
    boolean fits =
        journal
            .contentOf(part)
            .allMatch(it -> copy.write(it.offset(), it.data(), 0, it.data().length, Urgency.WRITE));
    if (!fits || !copy.resize(part.size)) {
      throw JournalRoom.full();
    }
  }

  private long keyOf(Logged entry) {
    return journal.canonical(entry.key());
  }
}
