package dev.larder.proxy.journal;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.ConflictNames;
import dev.larder.protocol.journal.Git;
import dev.larder.proxy.git.RepositoryMerge;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.BiConsumer;
import java.util.function.Predicate;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps git repositories whole. File by file, one side's gc would hide the other's commits or
 * delete their objects. So if someone else has used a repository, our changes of it become a {@link
 * RepositoryRewrite}. It is looked at before each batch with more than new objects, since those may
 * take long.
 */
final class Repositories implements FileGroups.Keeper {
  private static final Logger LOG = LoggerFactory.getLogger(Repositories.class);
  private static final String OBJECTS = "objects";

  /** The directories with refs, logs and the checkout. */
  private static final Pattern MERGED =
      Pattern.compile("(?s)(refs|logs|rebase-merge|rebase-apply|sequencer)(/.*)?");

  /** How often to look again if the repository changes while it is read. */
  private static final int LOOKS = 4;

  private final Journal journal;
  private final Remote remote;
  private final BiConsumer<Logged, FsException> refuse;
  private final Predicate<Attr> isAsLeft;

  /** By the repository's id, its files as the mount knew them before a look updated that. */
  private final Map<Long, Map<String, Attr>> known = new HashMap<>();

  /**
   * By id, the time of the last change that was rewritten. Later ones build on what was left out.
   */
  private final Map<Long, Long> rewrittenThrough = new HashMap<>();

  /** The ids of files that a rewrite has found gone. The mount may remember them for a while. */
  private final Set<Long> gone = new HashSet<>();

  /** Those that have just been rewritten. Their batch goes, however busy the other side is. */
  private final Set<RemotePath> ready = new HashSet<>();

  /** The link on which they were rewritten. */
  private long epoch;

  Repositories(
      Journal journal,
      Remote remote,
      BiConsumer<Logged, FsException> refuse,
      Predicate<Attr> isAsLeft) {
    this.journal = journal;
    this.remote = remote;
    this.refuse = refuse;
    this.isAsLeft = isAsLeft;
  }

  @Override
  public void caughtUp() {
    rewrittenThrough.clear();
    gone.clear();
    ready.clear();
    synchronized (journal.lock) {
      if (journal.live.values().stream().noneMatch(entry -> entry.refusal != null)) {
        known.clear();
      }
    }
  }

  @Override
  public boolean separate(List<Logged> batch, FileGroups.Mount mount) {
    if (epoch != remote.epoch()) {
      epoch = remote.epoch();
      ready.clear();
    }
    Set<RemotePath> seen = new HashSet<>(ready);
    List<Change> renames = new ArrayList<>();
    for (Logged entry : batch) {
      Optional<RemotePath> root = repositoryOf(entry.change).flatMap(it -> before(renames, it));
      if (root.isPresent() && seen.add(root.get()) && rewriteIfContested(root.get(), mount)) {
        return true;
      }
      if (entry.change.kind() == Change.Kind.RENAME) {
        renames.add(0, entry.change);
      }
    }
    ready.clear();
    return false;
  }

  private static Optional<RemotePath> repositoryOf(Change change) {
    RemotePath path = change.newPlace().path();
    return Git.FILES
        .groupOf(path)
        .filter(
            root ->
                change.kind() == Change.Kind.REMOVE || !Git.nameIn(root, path).startsWith(OBJECTS));
  }

  /** Where the server has a directory while it lacks these renames, of which the last is first. */
  private static Optional<RemotePath> before(List<Change> renames, RemotePath path) {
    RemotePath earlier = path;
    for (Change rename : renames) {
      if (earlier.startsWith(rename.place().path())) {
        return Optional.empty();
      }
      earlier = earlier.afterMove(rename.to().path(), rename.place().path());
    }
    return Optional.of(earlier);
  }

  private boolean rewriteIfContested(RemotePath root, FileGroups.Mount mount) {
    for (int looks = 1; ; looks++) {
      PendingRepository pending;
      synchronized (journal.lock) {
        pending = new PendingRepository(journal, root);
      }
      try {
        return !pending.entries.isEmpty() && look(root, pending, mount);
      } catch (FsException e) {
        if (e.is(Errno.ENOSPC, Errno.EDQUOT)) {
          // With no room for the rewrite, the repository waits and unrelated changes go on.
          synchronized (journal.lock) {
            pending.entries.forEach(entry -> refuse.accept(entry.logged(), e));
          }
          return true;
        } else if (e.is(Errno.EACCES, Errno.EFBIG)) {
          LOG.warn("cannot look at the repository {}: {}", root, e.getMessage());
          return false;
        } else if (looks == LOOKS || !e.is(Errno.ENOENT, Errno.ESTALE, Errno.ENOTDIR)) {
          throw e;
        }
      }
    }
  }

  private boolean look(RemotePath root, PendingRepository pending, FileGroups.Mount mount) {
    ServerTree server = ServerTree.at(remote, new Ref(pending.id, root)).orElse(null);
    if (server == null) {
      return false;
    }
    Map<String, Attr> before =
        known.computeIfAbsent(server.id(), id -> lastKnown(mount, id, "", new TreeMap<>()));
    server.list("", MERGED.asMatchPredicate());
    boolean isContested = false;
    if (server.entries.containsKey("HEAD") && server.hasDirectory(OBJECTS)) {
      RepositorySides sides = new RepositorySides(journal, pending, server, before, isAsLeft);
      isContested =
          sides.isContested()
              || pending.time() > rewrittenThrough.getOrDefault(server.id(), Long.MAX_VALUE);
      if (isContested) {
        server.list(OBJECTS, name -> name.matches("objects/(pack|[0-9a-f]{2})"));
        rewrite(pending, server, sides);
        before.keySet().removeAll(server.entries.keySet());
        before.values().forEach(file -> gone.add(file.id()));
        rewrittenThrough.put(server.id(), pending.time());
        // What follows a deletion that was left out is another repository, and is yet to be merged.
        if (pending.end().isEmpty()) {
          ready.add(root);
        }
      }
    }
    known.remove(server.id());
    return isContested;
  }

  private void rewrite(PendingRepository pending, ServerTree server, RepositorySides sides) {
    try (RepositoryRewrite rewrite = new RepositoryRewrite(journal, pending, server)) {
      if (pending.end().isPresent()) {
        rewrite.keepRepository();
        return;
      }
      ConflictNames copies = new ConflictNames(ConflictList.HOST, pending.time());
      rewrite.merge(sides, RepositoryMerge.of(sides, copies));
    }
  }

  private Map<String, Attr> lastKnown(
      FileGroups.Mount mount, long directory, String path, Map<String, Attr> files) {
    for (Name name : mount.lastNames(directory).keySet()) {
      String child = ServerTree.child(path, name.bytes());
      Attr attr = mount.lastAt(directory, name).orElse(null);
      if (attr != null && attr.isFile() && !gone.contains(attr.id())) {
        files.put(child, attr);
      } else if (attr != null && (MERGED.matcher(child).matches() || child.startsWith(OBJECTS))) {
        lastKnown(mount, attr.id(), child, files);
      }
    }
    return files;
  }
}
