package dev.larder.server.ops;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Delegations;
import dev.larder.server.lease.Observer;
import dev.larder.server.session.Session;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Lists many directories in one reply, for a mount that expects to need them. */
public final class Subtrees {
  private static final Logger LOG = LoggerFactory.getLogger(Subtrees.class);

  private static final int DEEPEST = 64;
  private static final int TARGET_BYTES = 256 * 1024;

  private final Export export;
  private final Delegations delegations;
  private final Observer observer;

  public Subtrees(Export export, Delegations delegations, Observer observer) {
    this.export = export;
    this.delegations = delegations;
    this.observer = observer;
  }

  public Reply.Tree list(Session session, Request.ListTree request) {
    if (request.roots().size() > Limits.TREE_ROOTS) {
      throw new FsException(Errno.EINVAL, "too many directories in one listing of trees");
    }
    Walk walk = new Walk(session, Math.min(request.names(), Limits.TREE_NAMES));
    request.roots().forEach(walk::start);
    return new Reply.Tree(walk.listed, walk.skipped);
  }

  /** Collects the directories of one reply. */
  private final class Walk {
    private final Session session;
    private final List<Reply.WholeDirectory> listed = new ArrayList<>();
    private final List<Long> skipped = new ArrayList<>();
    private final Set<Long> seen = new HashSet<>();
    private int namesLeft;
    private int targetBytesLeft = TARGET_BYTES;

    Walk(Session session, int names) {
      this.session = session;
      namesLeft = names;
    }

    void start(Ref root) {
      if (namesLeft > 0) {
        visit(root.id(), () -> export.find(root), 0, true);
      }
    }

    private void visit(long id, Supplier<@Nullable Item> find, int depth, boolean mayLackLease) {
      if (!seen.add(id)) {
        return;
      }
      namesLeft--;
      try (Item directory = find.get()) {
        Reply.WholeDirectory whole =
            directory != null && directory.id() == id && directory.isDirectory()
                ? read(directory, mayLackLease)
                : null;
        if (directory == null || whole == null) {
          skipped.add(id);
        } else {
          listed.add(whole);
          descend(directory, whole.facts(), depth + 1, observer.isNeverLeased(directory));
        }
      } catch (FsException e) {
        LOG.debug("not listed ahead: {}", e.getMessage());
        skipped.add(id);
      }
    }

    private void descend(Item directory, Facts facts, int depth, boolean mayLackLease) {
      Set<Long> directories = new HashSet<>();
      facts.attrs().stream().filter(Attr::isDirectory).forEach(attr -> directories.add(attr.id()));
      for (Facts.Entry entry : facts.entries()) {
        if (namesLeft > 0 && depth < DEEPEST && directories.contains(entry.id())) {
          visit(entry.id(), () -> export.child(directory, entry.name()), depth, mayLackLease);
        }
      }
    }

    private Reply.@Nullable WholeDirectory read(Item directory, boolean mayLackLease) {
      // A guess is no reason to recall a delegation.
      if (delegations.isAnothers(session, directory.id())) {
        return null;
      }
      // A listing without a lease is of use only to a mount that starts in such a directory.
      boolean leased = observer.enter(session, directory);
      if (!leased && !(mayLackLease && observer.isNeverLeased(directory))) {
        return null;
      }
      Facts facts = observer.begin();
      List<At.Dirent> entries = At.entries(directory.fd(), 0, Limits.LISTING_PAGE);
      if (entries.size() >= Limits.LISTING_PAGE) {
        namesLeft -= Limits.LISTING_PAGE / 16;
        return null;
      }
      namesLeft -= entries.size();
      Reply.WholeDirectory whole =
          new Reply.WholeDirectory(directory.id(), facts, new ArrayList<>(), new ArrayList<>());
      facts.attrs().add(observer.attr(Set.of(session), directory, false));
      addExtras(directory, whole);
      for (At.Dirent entry : entries) {
        try (Item child = export.child(directory, entry.name())) {
          if (child != null) {
            facts.attrs().add(observer.attr(Set.of(session), child, leased));
            facts.entries().add(new Facts.Entry(directory.id(), entry.name(), child.id(), leased));
            addExtras(child, whole);
          }
        }
      }
      return whole;
    }

    // After the attributes, so that a change in between gives the file a newer stamp.
    private void addExtras(Item item, Reply.WholeDirectory whole) {
      if (Mode.is(item.stat().mode(), Mode.SYMLINK) && targetBytesLeft > 0) {
        byte[] target = Inodes.readLink(item.fd());
        targetBytesLeft -= target.length;
        whole.targets().add(new Reply.Target(item.id(), target));
      } else if ((item.isFile() || item.isDirectory()) && Inodes.lacksXattrs(item.fd())) {
        whole.withoutXattrs().add(item.id());
      }
    }
  }
}
