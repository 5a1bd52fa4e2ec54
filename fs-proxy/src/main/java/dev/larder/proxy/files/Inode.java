package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Reply;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;

/** A file or directory that the kernel, or some work of ours, refers to. Guarded by the table. */
final class Inode {
  /** A name that the kernel has for a node, and until when it will use it without asking. */
  record Binding(Node node, long untilNanos) {}

  /** Negative while the file is unborn: made on this mount, but not yet on the server. */
  volatile long id;

  /** What programs see as {@code st_ino}. */
  final long number;

  final int type;

  /** Held while a view of the file is opened or closed, so that opens share one download. */
  final ReentrantLock opening = new ReentrantLock();

  /**
   * Held while the server is told to create, publish or delete the file, to keep those in order.
   */
  final ReentrantLock commit = new ReentrantLock();

  final List<Node> nodes = new ArrayList<>(1);
  final List<View> views = new ArrayList<>(0);

  /** Where it has been seen, the latest last. */
  final List<Place> places = new ArrayList<>(1);

  /** Where it is if it has no places. */
  RemotePath path = RemotePath.ROOT;

  Attr last;
  int users;

  /** Whether this mount removed its last name, so that what is written to it goes nowhere. */
  volatile boolean deletedHere;

  /** Whether an unborn file was created with {@code O_EXCL}. */
  boolean exclusive;

  // Of a directory.
  final Map<Name, Binding> bound;
  final Map<Name, Inode> unborn;

  @Nullable Stamped<byte[]> target;
  @Nullable Stamped<List<Reply.Xattr>> xattrs;

  /** Something that is good for as long as the inode's stamp stays the same. */
  record Stamped<T>(long stamp, T value) {}

  Inode(Attr attr, long number) {
    this.id = attr.id();
    this.number = number;
    this.type = attr.mode() & Mode.TYPE;
    this.last = attr;
    bound = attr.isDirectory() ? new HashMap<>() : Collections.emptyMap();
    unborn = attr.isDirectory() ? new HashMap<>() : Collections.emptyMap();
  }

  boolean isUnborn() {
    return id < 0;
  }

  boolean isFile() {
    return type == Mode.FILE;
  }

  /** The view that new opens share, if there is one. */
  @Nullable View currentView() {
    View current = null;
    for (View view : views) {
      boolean shared = !view.isPrivate && (!view.superseded || isUnborn() || deletedHere);
      if (shared && (current == null || view.isDirty())) {
        current = view;
      }
    }
    return current;
  }

  void seenAt(Place place) {
    if (places.isEmpty() || !places.get(places.size() - 1).equals(place)) {
      places.remove(place);
      if (places.size() == 8) {
        places.remove(0);
      }
      places.add(place);
    }
  }
}
