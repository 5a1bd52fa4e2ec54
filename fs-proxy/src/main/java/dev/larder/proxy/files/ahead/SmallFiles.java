package dev.larder.proxy.files.ahead;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.Urgency;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Brings batches of whole files into the cache. */
public final class SmallFiles {
  private static final Logger LOG = LoggerFactory.getLogger(SmallFiles.class);

  private final Remote remote;
  private final Metadata metadata;
  private final FileCache cache;
  private final Map<Long, CompletableFuture<Boolean>> arriving = new ConcurrentHashMap<>();

  public SmallFiles(Remote remote, Metadata metadata, FileCache cache) {
    this.remote = remote;
    this.metadata = metadata;
    this.cache = cache;
  }

  /** The size of the largest file that can come in a batch. */
  public long largest() {
    return remote.speaksTrees() ? FileBatch.LARGEST_FILE : Blocks.SIZE;
  }

  /** Whether a batch is the way to get this file, given that it is not too large. */
  public boolean isWanted(Attr attr) {
    // Of several blocks, an open would fetch only those that differ from an older copy's.
    return !arriving.containsKey(attr.id())
        && !isCached(attr)
        && (attr.size() <= Blocks.SIZE
            || (cache.peek(attr.id()) == null && attr.sectors() * 512 >= attr.size() / 2));
  }

  public boolean isCached(Attr attr) {
    Copy copy = cache.peek(attr.id());
    // The version first: a copy that moves to another becomes incomplete before it says so.
    return attr.size() == 0
        || (copy != null && copy.version().sameContent(attr.version()) && copy.isComplete());
  }

  /** Whether the file was fetched ahead, and has not been opened since. */
  boolean isGuess(long id) {
    return arriving.containsKey(id) || cache.isGuess(id);
  }

  /** Waits for a batch that has this file, so that it is not fetched twice. */
  public void await(long id) {
    CompletableFuture<?> file = arriving.get(id);
    if (file != null) {
      remote.await(file);
    }
  }

  /** The result never fails; it says when the files have been tried. */
  public CompletableFuture<?> fetch(FileBatch batch, Urgency urgency) {
    Map<Long, CompletableFuture<Boolean>> own = new HashMap<>();
    batch.files().forEach(file -> own.put(file.id(), new CompletableFuture<>()));
    arriving.putAll(own);
    try {
      return CompletableFuture.runAsync(() -> receive(batch, own, urgency), remote.workers())
          .handle(
              (nothing, failure) -> {
                own.forEach(this::arrived);
                if (failure != null) {
                  LOG.debug("a batch of files failed: {}", failure.getMessage());
                }
                return batch;
              });
    } catch (RuntimeException | Error noThread) {
      own.forEach(this::arrived);
      throw noThread;
    }
  }

  private void receive(
      FileBatch batch, Map<Long, CompletableFuture<Boolean>> own, Urgency urgency) {
    Link link = batch.files().isEmpty() ? null : remote.linkAfterMoves();
    if (link == null) {
      return;
    }
    for (Reply.WholeFile file :
        link.speaksTrees() ? ask(link, batch.files()) : askProtocol1(link, batch.files())) {
      CompletableFuture<Boolean> awaited = own.get(file.id());
      if (awaited != null) {
        store(file, urgency);
        arrived(file.id(), awaited);
      }
    }
  }

  private void arrived(long id, CompletableFuture<Boolean> awaited) {
    arriving.remove(id, awaited);
    awaited.complete(true);
  }

  private static List<Reply.WholeFile> ask(Link link, List<Ref> files) {
    Map<List<Name>, List<Name>> names = new LinkedHashMap<>();
    for (Ref file : files) {
      names
          .computeIfAbsent(file.path().parent().names(), path -> new ArrayList<>())
          .add(file.path().last());
    }
    List<Request.Siblings> groups = new ArrayList<>();
    names.forEach(
        (path, some) -> groups.add(new Request.Siblings(new Ref(0, new RemotePath(path)), some)));
    // Guesses keep out of the way of opens, but an open may come to wait for one of them.
    Request.Lane lane = link.isTransferring() ? Request.Lane.DEMAND : Request.Lane.BULK;
    return link.send(lane, new Request.FetchFiles(groups)).join().reply().files();
  }

  // This request may wait for a recall, which must not hold up the lane that works in order.
  private static List<Reply.WholeFile> askProtocol1(Link link, List<Ref> files) {
    List<Reply.WholeFile> whole = new ArrayList<>();
    for (Reply.Opened file :
        link.send(Request.Lane.DEMAND, new Request.Prefetch(files)).join().reply().files()) {
      Attr attr = file.attr();
      Reply.Block block = file.firstBlock().orElse(null);
      if (block != null && attr.size() > 0 && attr.size() <= Blocks.SIZE) {
        byte[] data =
            block.kind() == Reply.BlockKind.DATA ? block.data() : new byte[(int) attr.size()];
        whole.add(new Reply.WholeFile(attr.id(), attr.version(), false, data));
      }
    }
    return whole;
  }

  private void store(Reply.WholeFile file, Urgency urgency) {
    Known known = metadata.peek(file.id());
    byte[] data = file.content();
    if (known == null
        || !known.attr().version().sameContent(file.version())
        || known.attr().size() != data.length
        || isCached(known.attr())) {
      return;
    }
    if (file.withoutXattrs()) {
      metadata.extras().putXattrs(file.id(), file.version().stamp(), List.of());
    }
    Copy copy = cache.create(file.id());
    try {
      copy.advance(known.attr(), Optional.empty(), new Ranges());
      for (int from = 0; from < data.length; from += Blocks.SIZE) {
        byte[] block = Arrays.copyOfRange(data, from, Math.min(data.length, from + Blocks.SIZE));
        if (!copy.fill(from / Blocks.SIZE, block, urgency)) {
          return;
        }
      }
      cache.offer(copy, file.id(), urgency);
    } finally {
      cache.release(copy, false);
    }
  }
}
