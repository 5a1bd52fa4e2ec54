package dev.larder.proxy.files;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** The calls that look up and list names. */
public final class Tree {
  /** One entry of a listing, with the inode number that programs see. */
  public record Child(Name name, long number, int type) {}

  /** A directory's entries at one moment, and the inode numbers for "." and "..". */
  public record Listing(long self, long parent, List<Child> children) {}

  private final Core core;
  private final Births births;
  private final Prefetcher prefetcher;

  Tree(Core core, Births births, Prefetcher prefetcher) {
    this.core = core;
    this.births = births;
    this.prefetcher = prefetcher;
  }

  public Entry lookup(Caller caller, long parent, Name name) {
    Place place = new Place(core.inodeOf(parent), name);
    Optional<Entry> entry = find(place);
    synchronized (core.lock) {
      Node node = entry.map(found -> core.table.node(found.node())).orElse(null);
      if (node != null && node.displaced) {
        node.displaced = Processes.isRenaming(caller.thread());
        entry = node.displaced ? Optional.of(core.table.aliasFor(place, node)) : entry;
        if (!node.displaced) {
          core.table.invalidator.awaitDoubts(node);
        }
      }
      core.retries.lookedUp(caller, entry.map(Entry::node).orElse(0L));
      if (node != null && node.doubts > 0 && node.inode.type == Mode.DIRECTORY) {
        // This walk has come by a name that is right, and may have no second try left.
        core.retries.admit(caller, node);
      }
    }
    return entry.orElseThrow(() -> new FsException(Errno.ENOENT, "no such name"));
  }

  Optional<Entry> find(Place place) {
    Inode directory = place.directory();
    synchronized (core.lock) {
      Entry known = bindIfKnown(place);
      if (known != null) {
        return Optional.of(known);
      }
    }
    return inDirectory(
            () -> core.metadata.lookup(directory.id, () -> core.ref(directory), place.name()))
        .map(known -> bind(place, known));
  }

  /** Like a lookup, but only if that needs no server; else null. */
  public @Nullable Entry lookupKnown(long parent, Name name) {
    synchronized (core.lock) {
      Entry entry =
          core.options.isolate()
              ? null
              : bindIfKnown(new Place(core.table.node(parent).inode, name));
      if (entry != null) {
        core.table.node(entry.node()).displaced = false;
      }
      return entry;
    }
  }

  private @Nullable Entry bindIfKnown(Place place) {
    Inode directory = place.directory();
    Inode unborn = directory.unborn.get(place.name());
    if (unborn != null) {
      long millis = births.delegatedMillis(directory);
      return core.table.bind(place, unborn, millis, millis);
    }
    long id = core.metadata.peekEntry(directory.id, place.name());
    Known known = id > 0 ? core.metadata.peek(id) : null;
    boolean valid =
        known != null
            && known.validMillis() > 0
            && core.metadata.entryValidMillis(directory.id, place.name(), id) > 0;
    return known != null && valid ? bind(place, known) : null;
  }

  Entry bind(Place place, Known found) {
    synchronized (core.lock) {
      Known known = core.metadata.newest(found.attr(), found.date());
      Inode inode = core.table.inodeFor(known.attr());
      inode.last = known.attr();
      long nameMillis =
          core.metadata.entryValidMillis(place.directory().id, place.name(), inode.id);
      // Without a lease on the file, each use must come through a lookup to find a newer version.
      return core.table.bind(
          place, inode, Math.min(nameMillis, known.validMillis()), known.validMillis());
    }
  }

  public void forget(long node, long count) {
    synchronized (core.lock) {
      core.table.forget(node, count);
    }
  }

  public Listing list(long node) {
    Inode directory = core.inodeOf(node);
    List<Child> children = new ArrayList<>();
    Map<Name, Inode> unborn;
    synchronized (core.lock) {
      // Taken first: a file that is born meanwhile is then in one of the two.
      unborn = Map.copyOf(directory.unborn);
    }
    List<Listed> listed =
        inDirectory(() -> core.metadata.list(directory.id, () -> core.ref(directory)));
    prefetcher.listed(directory, listed);
    synchronized (core.lock) {
      for (Listed entry : listed) {
        if (!unborn.containsKey(entry.name())) {
          children.add(new Child(entry.name(), core.table.numberOf(entry.id()), entry.type()));
        }
      }
      unborn.forEach((name, inode) -> children.add(new Child(name, inode.number, Mode.FILE)));
      Place place = core.table.placeOf(directory);
      return new Listing(
          directory.number, (place == null ? directory : place.directory()).number, children);
    }
  }

  /** Runs a call in a directory, which to a program is simply absent if it has been removed. */
  static <T> T inDirectory(Supplier<T> call) {
    try {
      return call.get();
    } catch (FsException e) {
      throw e.is(Errno.ESTALE) ? new FsException(Errno.ENOENT, e.getMessage()) : e;
    }
  }

  public Reply.Space space() {
    return core.remote.space();
  }

  /** Where a node is, for the log. */
  public String describe(long node) {
    try {
      return core.ref(core.inodeOf(node)).path().toString();
    } catch (FsException e) {
      return "node " + node;
    }
  }
}
