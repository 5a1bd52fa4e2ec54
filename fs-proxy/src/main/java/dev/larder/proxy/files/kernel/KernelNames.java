package dev.larder.proxy.files.kernel;

import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.inode.ViewState;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/** Decides which node a name leads to, and for how long the kernel may rely on that. */
public final class KernelNames {
  /** A reply takes a moment to reach the kernel, which starts its timeout only then. */
  static final long MARGIN_MILLIS = 2000;

  /** The longest that the kernel is expected to take to repeat a call that it could not finish. */
  private static final long REPEAT_NANOS = Duration.ofSeconds(2).toNanos();

  private final InodeTable table;
  private final TableLock lock;
  private final DeferredFiles deferred;
  private final Metadata metadata;
  private final KernelInodes nodes;
  private final KernelCache cache;
  private final Invalidator invalidator;
  private final Retries retries;
  private final Pruner pruner;
  private final LongSupplier leaseMillis;
  private final boolean isolate;

  public KernelNames(
      InodeTable table,
      DeferredFiles deferred,
      Metadata metadata,
      KernelInodes nodes,
      KernelCache cache,
      Invalidator invalidator,
      Retries retries,
      Pruner pruner,
      LongSupplier leaseMillis,
      Options options) {
    this.leaseMillis = leaseMillis;
    this.table = table;
    this.lock = table.lock;
    this.deferred = deferred;
    this.metadata = metadata;
    this.nodes = nodes;
    this.cache = cache;
    this.invalidator = invalidator;
    this.retries = retries;
    this.pruner = pruner;
    this.isolate = options.isolate();
  }

  /** Binds the name if a lease or a delegation says where it leads; else returns null. */
  public @Nullable Entry bindIfKnown(DirEntry entry) {
    synchronized (lock) {
      Inode unsent = deferred.at(entry);
      if (unsent != null) {
        return bindDeferred(entry, unsent);
      } else if (table.overlay.covers(entry)) {
        Inode logged = table.overlay.at(entry);
        return logged == null ? null : bindLogged(entry, logged);
      }
      long id = table.idAt(entry);
      Known known = id > 0 ? metadata.peek(id) : null;
      boolean valid = known != null && known.validMillis() > 0 && validMillis(entry, id) > 0;
      return known != null && valid ? bind(entry, known) : null;
    }
  }

  /** Binds an entry of a listing if it is known. The kernel is free to ignore it. */
  public @Nullable Entry bindListed(long parent, Name name) {
    synchronized (lock) {
      DirEntry entry = new DirEntry(nodes.inodeOf(parent), name);
      return isolate || (pruner.isFull() && nodes.at(entry) == null) ? null : bindIfKnown(entry);
    }
  }

  /** Notes that the kernel is about to have this name for the file. */
  public Entry bind(DirEntry entry, Known found) {
    synchronized (lock) {
      Known known = metadata.newest(found.attr(), found.sequence());
      Inode inode = table.retain(known.attr(), entry);
      // Without a lease on the file, each use must come through a lookup to find a newer version.
      long nameMillis = Math.min(validMillis(entry, inode.id()), known.validMillis());
      Entry bound = bind(entry, pick(inode), nameMillis, known.validMillis());
      table.release(inode);
      return bound;
    }
  }

  /** Binds a name as the server has just given it, unless the journal has changed it since. */
  public Optional<Entry> bindLookedUp(DirEntry entry, Optional<Known> found) {
    synchronized (lock) {
      return table.overlay.covers(entry)
          ? Optional.ofNullable(bindIfKnown(entry))
          : found.map(known -> bind(entry, known));
    }
  }

  /** Binds a name that a change in the journal has given to the file. */
  public Entry bindLogged(DirEntry entry, Inode inode) {
    synchronized (lock) {
      // The answer may have come already, with another name for the file.
      long millis = table.overlay.leadsTo(entry, inode) ? leaseMillis.getAsLong() : 0;
      return bind(entry, pick(inode), millis, millis);
    }
  }

  public Entry bindDeferred(DirEntry entry, Inode inode) {
    synchronized (lock) {
      long millis = deferred.delegatedMillis(entry.directory());
      return bind(entry, pick(inode), millis, millis);
    }
  }

  /** Returns what to answer to a lookup that has found this. */
  public Optional<Entry> finishLookup(Caller caller, DirEntry entry, Optional<Entry> found) {
    synchronized (lock) {
      if (found.isEmpty()) {
        // A new listing does not report the names that have gone since the last.
        cache.dropName(entry);
        retries.lookedUp(caller, null);
        return found;
      }
      Entry answer = found.get();
      KernelInode node = nodes.get(answer.node());
      if (needsAlias(caller, node)) {
        answer = aliasFor(entry, node);
        node = nodes.get(answer.node());
      } else if (node.move != null) {
        invalidator.awaitStaleNames(node);
      }
      if (hasOldTarget(node)) {
        invalidator.awaitPagesDropped(node);
      }
      // This walk has come by a name that is right, and may have no second try left.
      retries.admit(caller, node);
      // A second try must ask for the attributes, so that we know when it is over.
      return Optional.of(
          retries.lookedUp(caller, node)
              ? new Entry(answer.node(), answer.attr(), answer.nameMillis(), 0)
              : answer);
    }
  }

  private boolean needsAlias(Caller caller, KernelInode node) {
    KernelInode.Move move = node.move;
    if (move == null) {
      // Under --isolate, another open has taken the node between this one's lookup and its open.
      return isolate && node.inode.isFile() && retries.wasJustRefused(caller);
    }
    // The kernel keeps one name for each directory. During a rename it cannot move the name that
    // it has from before another mount's rename. It then tries once more, and needs a second node.
    if (System.nanoTime() - move.sinceNanos() > REPEAT_NANOS) {
      move = new KernelInode.Move(new HashSet<>(), System.nanoTime());
      node.move = move;
    }
    return !move.threads().add(caller.thread()) || retries.wasJustRefused(caller);
  }

  /** The file that the kernel means by this name, if it is in use. */
  public @Nullable Inode inodeAt(DirEntry entry) {
    synchronized (lock) {
      Inode unsent = deferred.at(entry);
      KernelInodes.Binding binding = nodes.at(entry);
      if (unsent != null) {
        return unsent;
      } else if (table.overlay.covers(entry)) {
        return table.overlay.at(entry);
      }
      return binding != null ? binding.node().inode : table.find(table.idAt(entry));
    }
  }

  /**
   * Marks names that a local call is about to change. Closing the result checks them against the
   * newest facts, whatever has happened.
   */
  public Held changing(DirEntry one, DirEntry other) {
    synchronized (lock) {
      cache.setChanging(one, true);
      cache.setChanging(other, true);
    }
    return () -> {
      synchronized (lock) {
        for (DirEntry entry : List.of(one, other)) {
          cache.setChanging(entry, false);
          table.recheck(entry);
        }
      }
    };
  }

  /** A local call has removed the name, so the kernel drops it by itself. */
  public void removed(DirEntry entry) {
    synchronized (lock) {
      nodes.detach(entry);
      dropUnderAliases(entry);
    }
  }

  /** A local call has moved the name, and the kernel moves its own along with its timeout. */
  public void renamed(DirEntry from, DirEntry to, boolean exchanged) {
    synchronized (lock) {
      KernelInodes.Binding source = nodes.detach(from);
      KernelInodes.Binding target = nodes.detach(to);
      rebind(to, source);
      if (exchanged) {
        rebind(from, target);
      }
      dropUnderAliases(from);
      dropUnderAliases(to);
    }
  }

  // The kernel changes a name only under the node of the directory that the call went through.
  private void dropUnderAliases(DirEntry entry) {
    if (nodes.of(entry.directory()).size() > 1) {
      cache.dropUntracked(entry);
    }
  }

  private void rebind(DirEntry entry, KernelInodes.@Nullable Binding binding) {
    if (binding != null) {
      nodes.attach(entry, binding);
      binding.node().move = null;
      binding.node().creator = 0;
    } else {
      cache.dropUntracked(entry);
    }
  }

  private long validMillis(DirEntry entry, long id) {
    return metadata.entryValidMillis(entry.directory().id(), entry.name(), id);
  }

  private Entry bind(DirEntry entry, KernelInode node, long nameMillis, long attrMillis) {
    boolean mustBeAsked =
        (isolate && node.inode.isFile()) || cache.replayed.contains(entry) || hasOldTarget(node);
    long millis = mustBeAsked ? 0 : nameMillis;
    node.lookups++;
    node.creator = 0;
    node.isRetired = false;
    if (node.inode.isDirectory() && node.lastName != null && !node.lastName.equals(entry)) {
      node.move = new KernelInode.Move(new HashSet<>(), System.nanoTime());
    }
    long until = System.nanoTime() + (millis == 0 ? 0 : millis + MARGIN_MILLIS) * 1_000_000;
    nodes.attach(entry, new KernelInodes.Binding(node, until));
    pruner.pruneIfCrowded();
    return new Entry(node.id, cache.handOut(node), millis, cache.attrMillis(node, attrMillis));
  }

  private static boolean hasOldTarget(KernelInode node) {
    return node.pagesDue > 0 && !node.inode.isDirectory();
  }

  private Entry aliasFor(DirEntry entry, KernelInode node) {
    KernelInode alias = nodes.create(node.inode);
    alias.isAlias = true;
    nodes.forget(node.id, 1);
    return bind(entry, alias, 0, 0);
  }

  // A closed node serves any version. Watches and mounts hang on it, and would be lost with it.
  private KernelInode pick(Inode inode) {
    ViewState current = inode.currentView();
    KernelInode closed = null;
    for (KernelInode node : nodes.of(inode)) {
      if (node.isAlias) {
        continue;
      } else if (node.view != null && !isolate && node.view.equals(current)) {
        return node;
      }
      boolean better =
          closed == null || (!isolate && closed.names.isEmpty() && !node.names.isEmpty());
      closed = node.view == null && better ? node : closed;
    }
    return closed != null ? closed : nodes.create(inode);
  }
}
