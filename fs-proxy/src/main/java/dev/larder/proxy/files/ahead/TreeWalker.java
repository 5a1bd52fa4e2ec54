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
import java.util.Deque;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.LongConsumer;
import java.util.function.Predicate;
import java.util.function.Supplier;

/** Finds the files below paths, for pinning, prefetching and evicting. */
public final class TreeWalker {
  /** Chooses what a walk takes. Unless it is overridden, that is everything. */
  public interface Guide {
    /** The guide for the entries of the directory that this one was given for. */
    default Guide inside(RemotePath directory) {
      return this;
    }

    /** The guide for an entry; empty if that is left out. */
    default Optional<Guide> forEntry(RemotePath path, boolean isDirectory) {
      return Optional.of(this);
    }
  }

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

  /** Each file once, under one of its names. The path must exist and be readable. */
  public Map<Ref, Attr> filesBelow(RemotePath path) {
    return filesBelow(path, true, new ChangeWatch(), id -> {}, new Guide() {});
  }

  /**
   * Each file that the guide takes, once. Unless {@code mustExist}, it leaves out what is missing
   * and what the server may not read.
   *
   * @param watch gets whatever the result depends on, before that is read
   * @param met hears of each directory on the way, and of each entry of a directory that is entered
   */
  public Map<Ref, Attr> filesBelow(
      RemotePath path, boolean mustExist, ChangeWatch watch, LongConsumer met, Guide guide) {
    Descent walk = new Descent(watch, met);
    read(
        path,
        mustExist,
        () -> {
          Optional<Attr> found = resolve(path, watch, met);
          if (found.isEmpty() && mustExist) {
            throw new FsException(Errno.ENOENT, path + " does not exist");
          }
          found.ifPresent(attr -> walk.visit(path, attr, guide));
        });
    Set<Long> skipped = new HashSet<>();
    while (!walk.directories.isEmpty()) {
      listInBulk(walk.directories, skipped);
      Ref directory = walk.directories.removeFirst();
      Guide itsGuide = walk.guides.removeFirst();
      read(directory.path(), mustExist, () -> walk.visitEntries(directory, itsGuide));
    }
    return walk.files;
  }

  private final class Descent {
    final Map<Ref, Attr> files = new LinkedHashMap<>();
    final Deque<Ref> directories = new ArrayDeque<>();

    /** One for each of the directories. */
    final Deque<Guide> guides = new ArrayDeque<>();

    private final Set<Long> seen = new HashSet<>();
    private final ChangeWatch watch;
    private final LongConsumer met;

    Descent(ChangeWatch watch, LongConsumer met) {
      this.watch = watch;
      this.met = met;
    }

    void visit(RemotePath path, Attr attr, Guide guide) {
      if (attr.isFile() && seen.add(attr.id())) {
        files.put(new Ref(attr.id(), path), attr);
      } else if (attr.isDirectory() && seen.add(attr.id())) {
        directories.add(new Ref(attr.id(), path));
        guides.add(guide);
      }
    }

    void visitEntries(Ref directory, Guide outer) {
      watch.addDirectory(directory.id());
      List<Listed> entries = metadata.list(directory.id(), () -> directory);
      entries.forEach(entry -> met.accept(entry.id()));
      Guide guide = outer.inside(directory.path());
      for (Listed entry : entries) {
        if (entry.type() != Mode.DIRECTORY) {
          watch.addFile(entry.id());
        }
        Known known = metadata.peek(entry.id());
        Ref ref = new Ref(entry.id(), directory.path().child(entry.name()));
        Attr attr = (known != null ? known : metadata.fetchAttr(ref)).attr();
        guide.forEntry(ref.path(), attr.isDirectory()).ifPresent(it -> visit(ref.path(), attr, it));
      }
    }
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

  // If the next directory is not listed, has it listed together with those that follow.
  private void listInBulk(Deque<Ref> directories, Set<Long> skipped) {
    Predicate<Ref> isWanted = each -> !skipped.contains(each.id()) && listings.isWanted(each.id());
    if (remote.isConnected() && isWanted.test(directories.getFirst())) {
      List<Ref> roots =
          directories.stream().limit(SCANNED).filter(isWanted).limit(Limits.TREE_ROOTS).toList();
      skipped.addAll(remote.await(listings.fetch(roots, Limits.TREE_NAMES)).skipped());
    }
  }

  /** What is at the path. The watch and {@code met} hear of each step. */
  public Optional<Attr> resolve(RemotePath path, ChangeWatch watch, LongConsumer met) {
    Ref step = root.get();
    met.accept(step.id());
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
      found.ifPresent(attr -> met.accept(attr.id()));
    }
    if (found.isPresent() && found.get().isFile()) {
      watch.addFile(step.id());
      Known newest = metadata.peek(step.id());
      return newest == null ? found : Optional.of(newest.attr());
    }
    return found;
  }
}
