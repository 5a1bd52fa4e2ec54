package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Signals;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Files that are created without asking the server. That is safe in a directory that the server has
 * delegated, because no other mount has looked at it; before one may, the server recalls it, and
 * the unborn files are made.
 */
final class Births {
  private static final Logger LOG = LoggerFactory.getLogger(Births.class);

  /** Above every id that an ordinary disk gives, and still exact in a double. */
  private static final long FIRST_NUMBER = 1L << 52;

  private final Core core;

  // By directory, the date of its latest delegation and of its latest recall. Under the table's
  // lock.
  private final Map<Long, Long> delegated = new HashMap<>();
  private final Map<Long, Long> recalled = new HashMap<>();

  Births(Core core) {
    this.core = core;
  }

  static AttrChange attrsOf(Attr attr) {
    return new AttrChange(
        attr.mode() & Mode.PERMISSIONS, attr.uid(), attr.gid(), attr.atime(), attr.mtime());
  }

  void delegate(long directory, long date) {
    synchronized (core.lock) {
      // The recall may have overtaken the reply.
      if (date > recalled.getOrDefault(directory, 0L)) {
        delegated.put(directory, date);
      }
    }
  }

  /** For how long the directory is ours; 0 if it is not. The caller holds the table's lock. */
  long delegatedMillis(Inode directory) {
    Long date = delegated.get(directory.id);
    return date == null ? 0 : core.remote.validMillis(date);
  }

  /** Makes an unborn file. The caller holds the table's lock, and the directory is delegated. */
  Inode conceive(Place place, int mode, AttrChange attrs, boolean exclusive) {
    long id = -(FIRST_NUMBER + core.nextNumber());
    Attr attr =
        new Attr(
            id,
            mode,
            1,
            attrs.uid(),
            attrs.gid(),
            0,
            0,
            0,
            attrs.atime(),
            attrs.mtime(),
            attrs.mtime(),
            Version.NONE,
            false);
    Inode inode = core.table.inodeFor(attr);
    inode.exclusive = exclusive;
    inode.seenAt(place);
    place.directory().unborn.put(place.name(), inode);
    return inode;
  }

  /** Makes the file on the server, empty, unless it is there. */
  void bear(Inode inode) {
    if (inode.isUnborn()) {
      try (Held commit = Signals.lock(inode.commit)) {
        bear(inode, false, core.remote::call);
      }
    }
  }

  /** Makes every unborn file of a directory. */
  void bearChildren(Inode directory) {
    childrenOf(directory).forEach(this::bear);
  }

  void recall(long directoryId, long date) {
    Inode directory;
    synchronized (core.lock) {
      recalled.merge(directoryId, date, Math::max);
      delegated.remove(directoryId);
      directory = core.table.inode(directoryId);
    }
    for (Inode inode : directory == null ? List.<Inode>of() : childrenOf(directory)) {
      try (Held commit = Signals.lock(inode.commit)) {
        bear(inode, true, core.remote::call);
      } catch (FsException e) {
        LOG.debug("cannot make a recalled file: {}", e.getMessage());
      }
    }
  }

  /** Delegations end with their link, so the unborn files are made before others can interfere. */
  void resume(Link link) {
    List<Inode> unborn;
    synchronized (core.lock) {
      delegated.clear();
      recalled.clear();
      unborn =
          core.table.inodes().stream()
              .filter(inode -> inode.isUnborn() && !inode.views.isEmpty())
              .toList();
    }
    for (Inode inode : unborn) {
      // Whoever has the lock is waiting for this link, to make the file itself.
      if (inode.commit.tryLock()) {
        try {
          bear(inode, true, link::call);
        } catch (FsException e) {
          LOG.debug("cannot make a file again: {}", e.getMessage());
        } finally {
          inode.commit.unlock();
        }
      }
    }
  }

  private List<Inode> childrenOf(Inode directory) {
    synchronized (core.lock) {
      return List.copyOf(directory.unborn.values());
    }
  }

  private void bear(
      Inode inode, boolean reclaim, Function<Request<Reply.Changed>, Answer<Reply.Changed>> send) {
    Place place;
    Attr attr;
    synchronized (core.lock) {
      place = core.table.placeOf(inode);
      View view = inode.currentView();
      if (!inode.isUnborn()
          || inode.deletedHere
          || place == null
          || view == null
          || !view.awaitsPublish()) {
        return;
      }
      attr = view.describe(inode.last);
    }
    AttrChange attrs =
        new AttrChange(AttrChange.KEEP, attr.uid(), attr.gid(), attr.atime(), attr.mtime());
    Request.Op op = core.remote.operations().begin();
    Reply.Changed reply;
    try {
      reply =
          send.apply(
                  new Request.Make(
                      op,
                      core.ref(place.directory()),
                      place.name(),
                      attr.mode(),
                      0,
                      new byte[0],
                      attrs,
                      false,
                      reclaim))
              .reply();
    } finally {
      core.remote.operations().end(op);
    }
    Attr made =
        reply
            .facts()
            .named(place.directory().id, place.name())
            .filter(unused -> reply.applied())
            .orElseThrow(
                () -> new FsException(Errno.ESTALE, place.name() + " was made by someone else"));
    synchronized (core.lock) {
      inode.views.forEach(view -> view.bornAs(made));
      core.table.born(inode, made.id());
    }
  }
}
