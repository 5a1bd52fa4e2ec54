package dev.larder.proxy.files.ahead;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.metadata.ChangeWatch;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayDeque;
import java.util.Collection;
import java.util.Deque;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.Predicate;
import java.util.function.Supplier;

/** Finds the files below paths, for pinning, prefetching and evicting. */
public final class TreeWalker {
  /** How many waiting directories are looked at for one request. */
  private static final int SCANNED = 4 * Limits.TREE_ROOTS;

  private final Remote remote;
  private final Metadata metadata;
  private final Listings listings;
  private final Supplier<Ref> root;

  public TreeWalker(Remote remote, Metadata metadata, Listings listings, Supplier<Ref> root) {
    this.remote = remote;
    this.metadata = metadata;
    this.listings = listings;
    this.root = root;
  }

  /**
   * Each file once, under one of its names. Unless {@code mustExist}, it leaves out what is missing
   * and what the server may not read.
   */
  public Map<Ref, Attr> filesBelow(Collection<RemotePath> paths, boolean mustExist) {
    return filesBelow(paths, mustExist, new ChangeWatch());
  }

  /** The same. Whatever the result depends on is added to the watch before it is read. */
  public Map<Ref, Attr> filesBelow(
      Collection<RemotePath> paths, boolean mustExist, ChangeWatch watch) {
    Map<Ref, Attr> files = new LinkedHashMap<>();
    Set<Long> seen = new HashSet<>();
    Deque<Ref> directories = new ArrayDeque<>();
    BiConsumer<RemotePath, Attr> visit =
        (path, attr) -> {
          if (attr.isFile() && seen.add(attr.id())) {
            files.put(new Ref(attr.id(), path), attr);
          } else if (attr.isDirectory() && seen.add(attr.id())) {
            directories.add(new Ref(attr.id(), path));
          }
        };
    for (RemotePath path : paths) {
      read(
          path,
          mustExist,
          () -> {
            Optional<Attr> found = resolve(path, watch);
            if (found.isEmpty() && mustExist) {
              throw new FsException(Errno.ENOENT, path + " does not exist");
            }
            found.ifPresent(attr -> visit.accept(path, attr));
          });
    }
    Set<Long> skipped = new HashSet<>();
    while (!directories.isEmpty()) {
      listInBulk(directories, skipped);
      Ref directory = directories.removeFirst();
      read(directory.path(), mustExist, () -> visitEntries(directory, watch, visit));
    }
    return files;
  }

  private static void read(RemotePath path, boolean mustBeReadable, Runnable reading) {
    try {
      reading.run();
    } catch (FsException e) {
      if (!e.is(Errno.EACCES)) {
        throw e;
      } else if (mustBeReadable) {
        throw unreadable(path);
      }
    }
  }

  /** The server's own error has only the last name. */
  public static FsException unreadable(RemotePath path) {
    return new FsException(Errno.EACCES, path + ": Permission denied on the server");
  }

  private void visitEntries(Ref directory, ChangeWatch watch, BiConsumer<RemotePath, Attr> visit) {
    watch.addDirectory(directory.id());
    for (Listed entry : metadata.list(directory.id(), () -> directory)) {
      if (entry.type() != Mode.DIRECTORY) {
        watch.addFile(entry.id());
      }
      Known known = metadata.peek(entry.id());
      Ref ref = new Ref(entry.id(), directory.path().child(entry.name()));
      visit.accept(ref.path(), (known != null ? known : metadata.fetchAttr(ref)).attr());
    }
  }

  // If the next directory is not listed, has it listed together with those that follow.
  private void listInBulk(Deque<Ref> directories, Set<Long> skipped) {
    Predicate<Ref> isWanted = each -> !skipped.contains(each.id()) && listings.isWanted(each.id());
    if (remote.isConnected() && isWanted.test(directories.getFirst())) {
      List<Ref> roots =
          directories.stream().limit(SCANNED).filter(isWanted).limit(Limits.TREE_ROOTS).toList();
      skipped.addAll(remote.await(listings.fetch(roots, Limits.TREE_NAMES)).skipped());
    }
  }

  private Optional<Attr> resolve(RemotePath path, ChangeWatch watch) {
    Ref step = root.get();
    Optional<Attr> found = Optional.of(metadata.attr(step.id(), root).attr());
    for (Name name : path.names()) {
      Ref directory = step;
      watch.addName(directory.id(), name);
      found =
          found
              .filter(Attr::isDirectory)
              .flatMap(unused -> metadata.lookup(directory.id(), () -> directory, name))
              .map(Known::attr);
      step = new Ref(found.map(Attr::id).orElse(0L), step.path().child(name));
    }
    if (found.isPresent() && found.get().isFile()) {
      watch.addFile(step.id());
      Known newest = metadata.peek(step.id());
      return newest == null ? found : Optional.of(newest.attr());
    }
    return found;
  }
}
