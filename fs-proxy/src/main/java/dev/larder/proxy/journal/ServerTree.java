package dev.larder.proxy.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Git;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/**
 * A directory as the server has it, read without waiting for the journal. Names are as {@link
 * Git#nameIn} gives them, and its own is empty.
 */
final class ServerTree {
  private record Page(String directory, long from) {}

  private static final int PAGES_AT_ONCE = 32;

  private final Remote remote;
  private final RemotePath root;

  /** All that has been listed. */
  final NavigableMap<String, Attr> entries = new TreeMap<>();

  private ServerTree(Remote remote, RemotePath root) {
    this.remote = remote;
    this.root = root;
  }

  /** Empty if the server has no such directory. */
  static Optional<ServerTree> at(Remote remote, Ref root) {
    ServerTree tree = new ServerTree(remote, root.path());
    attrOf(remote, root).ifPresent(attr -> tree.entries.put("", attr));
    return tree.hasDirectory("") ? Optional.of(tree) : Optional.empty();
  }

  /** Empty if the server has no such file. */
  static Optional<Attr> attrOf(Remote remote, Ref file) {
    try {
      Reply.Found found = ask(remote, new Request.GetAttr(file));
      return found.facts().attr(found.id());
    } catch (FsException e) {
      if (e.is(Errno.ENOENT, Errno.ESTALE, Errno.ENOTDIR)) {
        return Optional.empty();
      }
      throw e;
    }
  }

  long id() {
    return refOf("").id();
  }

  static String child(String directory, byte[] name) {
    return (directory.isEmpty() ? "" : directory + "/") + new String(name, ISO_8859_1);
  }

  Set<String> files() {
    return entries.entrySet().stream()
        .filter(entry -> entry.getValue().isFile())
        .map(Map.Entry::getKey)
        .collect(Collectors.toSet());
  }

  boolean hasDirectory(String name) {
    Attr attr = entries.get(name);
    return attr != null && attr.isDirectory();
  }

  /** Lists a directory that is among the entries, and the wanted ones below it. */
  void list(String top, Predicate<String> isWanted) {
    Deque<Page> waiting = new ArrayDeque<>(List.of(new Page(top, 0)));
    while (!waiting.isEmpty()) {
      List<Page> pages = new ArrayList<>();
      List<CompletableFuture<Answer<Reply.Listing>>> replies = new ArrayList<>();
      while (!waiting.isEmpty() && pages.size() < PAGES_AT_ONCE) {
        Page page = waiting.remove();
        pages.add(page);
        replies.add(
            remote.send(
                Request.Lane.DEMAND, new Request.ListDirectory(refOf(page.directory), page.from)));
      }
      for (int i = 0; i < pages.size(); i++) {
        String directory = pages.get(i).directory;
        Reply.Listing listing = Link.join(replies.get(i)).reply();
        add(directory, listing.facts()).stream()
            .filter(name -> hasDirectory(name) && isWanted.test(name))
            .forEach(name -> waiting.add(new Page(name, 0)));
        if (listing.next() != Reply.Listing.END) {
          waiting.add(new Page(directory, listing.next()));
        }
      }
    }
  }

  private List<String> add(String directory, Facts facts) {
    Map<Long, Attr> attrs =
        facts.attrs().stream().collect(Collectors.toMap(Attr::id, it -> it, (first, next) -> next));
    List<String> names = new ArrayList<>();
    for (Facts.Entry entry : facts.entries()) {
      Attr attr = attrs.get(entry.id());
      if (attr != null) {
        String name = child(directory, entry.name().bytes());
        entries.put(name, attr);
        names.add(name);
      }
    }
    return names;
  }

  byte[] read(String name) {
    Ref file = refOf(name);
    long hold = remote.nextNumber();
    Reply.Opened opened = ask(remote, new Request.Open(file, hold, Version.NONE, false, true));
    try {
      if (opened.attr().size() > Integer.MAX_VALUE / 2) {
        throw new FsException(Errno.EFBIG, file.path() + " is too large to read whole");
      }
      byte[] content = new byte[(int) opened.attr().size()];
      long blocks = Blocks.count(content.length);
      int next = opened.firstBlock().map(first -> place(List.of(first), 0, content)).orElse(0);
      while (next < blocks) {
        List<byte[]> noHashes =
            Collections.nCopies((int) Math.min(Limits.CHUNK_BLOCKS, blocks - next), new byte[0]);
        Request.Read read = new Request.Read(file, hold, opened.attr().version(), next, noHashes);
        next = place(ask(remote, read).blocks(), next, content);
      }
      return content;
    } finally {
      if (opened.held()) {
        remote.tell(new Request.Release(hold));
      }
    }
  }

  /** Returns the number of the next block. */
  private static int place(List<Reply.Block> blocks, int first, byte[] content) {
    if (blocks.isEmpty()) {
      throw new FsException(Errno.EPROTO, "the server answered a read with nothing");
    }
    int number = first;
    for (Reply.Block block : blocks) {
      System.arraycopy(block.data(), 0, content, number++ * Blocks.SIZE, block.data().length);
    }
    return number;
  }

  private Ref refOf(String name) {
    Attr attr = entries.get(name);
    if (attr == null) {
      throw new FsException(Errno.ESTALE, "a directory has changed while it was read");
    }
    return new Ref(attr.id(), Git.pathIn(root, name));
  }

  /** Asks once, without waiting for the journal. */
  static <R extends Reply> R ask(Remote remote, Request<R> request) {
    return Link.join(remote.send(Request.Lane.DEMAND, request)).reply();
  }
}
