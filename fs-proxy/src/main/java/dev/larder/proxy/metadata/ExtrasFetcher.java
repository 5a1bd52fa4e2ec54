package dev.larder.proxy.metadata;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayDeque;
import java.util.Collection;
import java.util.Deque;
import java.util.HashSet;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.LongPredicate;
import java.util.function.Supplier;

/** Gets the symlink targets and xattrs of trees whose listings are known, for use offline. */
public final class ExtrasFetcher {
  private static final int REQUESTS_AT_ONCE = 64;

  private final Remote remote;
  private final Metadata metadata;
  private final Supplier<Ref> root;

  public ExtrasFetcher(Remote remote, Metadata metadata, Supplier<Ref> root) {
    this.remote = remote;
    this.metadata = metadata;
    this.root = root;
  }

  /** It asks only for those that did not come with the listings. */
  public void fetchBelow(Collection<RemotePath> paths) {
    fetchBelow(paths, id -> true);
  }

  /** Fetches those of the wanted files, and enters only wanted directories. */
  public void fetchBelow(Collection<RemotePath> paths, LongPredicate isWanted) {
    Deque<Ref> queue = new ArrayDeque<>();
    paths.forEach(path -> queue.add(new Ref(idAt(path), path)));
    Set<Long> seen = new HashSet<>();
    Deque<CompletableFuture<?>> asked = new ArrayDeque<>();
    while (!queue.isEmpty()) {
      Ref ref = queue.removeLast();
      Known known = isWanted.test(ref.id()) && seen.add(ref.id()) ? metadata.peek(ref.id()) : null;
      if (known != null) {
        ask(ref, known.attr()).ifPresent(answer -> asked.add(answer.exceptionally(gone -> null)));
        metadata
            .peekListing(ref.id())
            .forEach(it -> queue.add(new Ref(it.id(), ref.path().child(it.name()))));
      }
      while (asked.size() > (queue.isEmpty() ? 0 : REQUESTS_AT_ONCE)) {
        remote.await(asked.removeFirst());
      }
    }
  }

  private long idAt(RemotePath path) {
    long id = root.get().id();
    for (Name name : path.names()) {
      id = metadata.peekEntry(id, name);
    }
    return id;
  }

  private Optional<CompletableFuture<Void>> ask(Ref ref, Attr attr) {
    Extras extras = metadata.extras();
    long stamp = attr.version().stamp();
    if (Mode.is(attr.mode(), Mode.SYMLINK) && extras.target(ref.id(), stamp).isEmpty()) {
      return Optional.of(
          remote
              .send(Request.Lane.CONTROL, new Request.ReadLink(ref))
              .thenAccept(answer -> extras.putTarget(ref.id(), stamp, answer.reply().data())));
    }
    // A server of protocol 1 would have to be asked about every file.
    if ((attr.isFile() || attr.isDirectory())
        && remote.speaksTrees()
        && extras.xattrs(ref.id(), stamp).isEmpty()) {
      return Optional.of(
          remote
              .send(Request.Lane.CONTROL, new Request.GetXattrs(ref))
              .thenAccept(answer -> extras.putXattrs(ref.id(), stamp, answer.reply().xattrs())));
    }
    return Optional.empty();
  }
}
