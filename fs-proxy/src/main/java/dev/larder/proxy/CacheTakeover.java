package dev.larder.proxy;

import static java.util.Objects.requireNonNullElse;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.Index;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.metadata.NameStore;
import dev.larder.proxy.metadata.SavedTree;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/**
 * Ties a cache to the export that has answered. If it was another's, as after a move, every file id
 * in it is wrong: its copies are matched to the new files by path, and count only once the server
 * has confirmed their hashes. A cache with unsent work is never taken over.
 *
 * <p>This runs before the cache is loaded, and changes nothing until the server has answered all.
 */
final class CacheTakeover {
  /** A copy, and the file that now has its path. */
  private record Match(Index.Entry copy, Ref file, Attr attr) {}

  /** A directory, and its id in the saved listings. */
  private record Step(Ref directory, long formerId) {}

  private static final int REQUESTS_AT_ONCE = 48;

  private final CacheDir directory;
  private final Remote remote;
  private final Metadata metadata;

  CacheTakeover(CacheDir directory, Remote remote, Metadata metadata) {
    this.directory = directory;
    this.remote = remote;
    this.metadata = metadata;
  }

  /**
   * Returns what the user should hear of it.
   *
   * @param mayAdopt whether to take over also the cache of an unrelated export
   */
  Optional<String> claimFor(Reply.Welcome welcome, boolean mayAdopt) {
    directory.refuseOthersWork(welcome.export());
    boolean foreign = directory.isForeignTo(welcome.export());
    boolean related = foreign && directory.contents().sharesOriginWith(welcome);
    if (!foreign || !(related || mayAdopt)) {
      directory.claimFor(welcome.export(), false);
      return Optional.empty();
    }
    List<Match> matches = match(welcome, related);
    if (!related && matches.isEmpty()) {
      directory.claimFor(welcome.export(), true);
      return Optional.of(
          "this is another export than the last one mounted here, so the cache starts empty and without pins");
    }
    List<Index.Entry> copies = new ArrayList<>();
    for (int from = 0; from < matches.size(); from += REQUESTS_AT_ONCE) {
      matches.subList(from, Math.min(matches.size(), from + REQUESTS_AT_ONCE)).stream()
          .map(this::verify)
          .toList()
          .forEach(answer -> copies.add(remote.await(answer)));
    }
    directory.handOverTo(welcome.export(), copies);
    return Optional.of(
        "the export was moved or copied since it was last mounted here; the pins stay, and so does cached content that is the same");
  }

  /** In the order of the index, which is the order of eviction. */
  private List<Match> match(Reply.Welcome welcome, boolean related) {
    Map<Long, Map<Name, Attr>> saved = SavedTree.read(directory);
    Map<Long, Index.Entry> copies = new LinkedHashMap<>();
    directory.savedCopies().forEach(copy -> copies.put(copy.file(), copy));
    Map<Long, Match> matches = new HashMap<>();
    Deque<Step> queue = new ArrayDeque<>();
    NameStore.savedWelcome(directory)
        .ifPresent(
            last -> queue.add(new Step(new Ref(welcome.root(), RemotePath.ROOT), last.root())));
    while (!queue.isEmpty()) {
      queue.stream()
          .limit(REQUESTS_AT_ONCE)
          .map(Step::directory)
          .filter(ahead -> metadata.peekListing(ahead.id()).isEmpty())
          .forEach(ahead -> Threads.letRun(metadata.listLater(ahead.id(), () -> ahead)));
      Step step = queue.removeFirst();
      Map<Name, Attr> former = requireNonNullElse(saved.remove(step.formerId), Map.of());
      for (Listed entry : list(step.directory)) {
        Attr before = former.get(entry.name());
        Known now = metadata.peek(entry.id());
        if (before == null || now == null) {
          continue;
        }
        Ref ref = new Ref(entry.id(), step.directory.path().child(entry.name()));
        Index.Entry copy = copies.get(before.id());
        if (now.attr().isDirectory() && saved.containsKey(before.id())) {
          queue.add(new Step(ref, before.id()));
        } else if (copy != null
            && now.attr().isFile()
            && (related || resembles(before, now.attr()))) {
          matches.put(before.id(), new Match(copy, ref, now.attr()));
        }
      }
    }
    return copies.keySet().stream().map(matches::get).filter(Objects::nonNull).toList();
  }

  // An unrelated server is shown hashes only of files that it evidently has.
  private static boolean resembles(Attr before, Attr now) {
    return before.size() == now.size()
        && TimeUnit.NANOSECONDS.toSeconds(before.mtime())
            == TimeUnit.NANOSECONDS.toSeconds(now.mtime());
  }

  private List<Listed> list(Ref ref) {
    try {
      return metadata.list(ref.id(), () -> ref);
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      return List.of();
    }
  }

  /**
   * A copy that keeps its former version is compared block by block at its next use. A small file
   * would come whole with that open, so it is compared now.
   */
  private CompletableFuture<Index.Entry> verify(Match match) {
    Index.Entry unverified = entryOf(match, match.copy.version());
    Version version = match.attr.version();
    Optional<byte[]> content =
        match.attr.size() == match.copy.size() && !version.isProvisional()
            ? directory.readSmall(match.copy)
            : Optional.empty();
    if (content.isEmpty()) {
      return CompletableFuture.completedFuture(unverified);
    }
    long hold = remote.nextNumber();
    Request.Read read =
        new Request.Read(match.file, hold, version, 0, List.of(Blocks.hash(content.get())));
    return remote
        .send(Request.Lane.DEMAND, read)
        .handle(
            (answer, failure) -> {
              remote.tell(new Request.Release(hold));
              boolean same =
                  answer != null
                      && answer.reply().blocks().stream()
                          .map(Reply.Block::kind)
                          .toList()
                          .equals(List.of(Reply.BlockKind.SAME));
              return same ? entryOf(match, version) : unverified;
            });
  }

  private static Index.Entry entryOf(Match match, Version version) {
    Index.Entry old = match.copy;
    return new Index.Entry(
        old.copy(),
        match.file.id(),
        version,
        old.size(),
        old.stored(),
        old.missing(),
        old.checksums());
  }
}
