package dev.larder.proxy.files;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;

/**
 * What the kernel has been told, and every decision about its caches. The kernel is never allowed
 * to keep anything for longer than the lease that covers it, so a stopped mount goes stale by
 * itself. All methods need {@link #lock}, and none waits for the server.
 */
final class NodeTable implements Metadata.Listener {
  static final long ROOT_NODE = 1;

  private static final int DEEPEST = 1 << 14;

  /** A reply takes a moment to reach the kernel, which starts its timeout only then. */
  private static final long MARGIN_MILLIS = 2000;

  final Object lock;
  final Invalidator invalidator;

  private final Metadata metadata;
  private final FileCache cache;
  private final Kernel kernel;
  private final Options options;
  private final Map<Long, Node> nodes = new HashMap<>();
  private final Map<Long, Inode> inodes = new HashMap<>();

  /** The inode numbers of files that had one before the server gave them an id. */
  private final Map<Long, Long> numbers = new HashMap<>();

  /** Names that a local call is changing, which the kernel will update itself. */
  final Set<Place> changing = new HashSet<>();

  private long lastNode = ROOT_NODE;

  NodeTable(Metadata metadata, FileCache cache, Kernel kernel, Options options, Executor workers) {
    this.lock = metadata;
    this.metadata = metadata;
    this.cache = cache;
    this.kernel = kernel;
    this.options = options;
    this.invalidator = new Invalidator(lock, kernel, workers);
  }

  void plantRoot(Attr attr) {
    Inode root = inodeFor(attr);
    Node node = new Node(ROOT_NODE, root, attr.version());
    node.lookups = Long.MAX_VALUE / 2;
    root.nodes.add(node);
    nodes.put(ROOT_NODE, node);
  }

  Node node(long id) {
    Node node = nodes.get(id);
    if (node == null) {
      throw new FsException(Errno.ESTALE, "the kernel used a node that it had forgotten");
    }
    return node;
  }

  @Nullable Inode inode(long id) {
    return inodes.get(id);
  }

  Collection<Inode> inodes() {
    return inodes.values();
  }

  Inode inodeFor(Attr attr) {
    Inode inode = inodes.get(attr.id());
    // Where the export's filesystem has no generations, an id can come back as another file.
    if (inode == null
        || inode.type != (attr.mode() & Mode.TYPE)
        || (inode.deletedHere && attr.links() > 0)) {
      inode = new Inode(attr, attr.id() < 0 ? -attr.id() : numberOf(attr.id()));
      inodes.put(attr.id(), inode);
    }
    return inode;
  }

  long numberOf(long id) {
    return numbers.getOrDefault(id, id);
  }

  /** Gives an unborn file the id that the server has given it. */
  void born(Inode inode, long id) {
    if (!inodes.remove(inode.id, inode)) {
      // It only stands in for a publish of an earlier process.
      return;
    }
    inode.id = id;
    inode.last = inode.last.withIdentity(id, inode.last.links(), inode.last.ctime());
    numbers.put(id, inode.number);
    Inode twin = inodes.put(id, inode);
    if (twin != null) {
      twin.nodes.forEach(this::unbind);
    }
    withdrawUnborn(inode);
    recheck(inode);
  }

  /** Hands an unborn file's name back to what the server says of it. */
  void withdrawUnborn(Inode inode) {
    for (Place place : List.copyOf(inode.places)) {
      if (place.directory().unborn.remove(place.name(), inode)) {
        long id = metadata.peekEntry(place.directory().id, place.name());
        entry(place.directory().id, place.name(), id, false);
      }
    }
  }

  /** Where the file is, as far as we know. The server finds it if it has moved since. */
  Ref ref(Inode inode) {
    Deque<Name> names = new ArrayDeque<>();
    Inode step = inode;
    for (Place place = placeOf(step); place != null; place = placeOf(step)) {
      names.addFirst(place.name());
      step = place.directory();
      if (names.size() > DEEPEST) {
        throw new FsException(Errno.ESTALE, "directories have been moved into each other");
      }
    }
    List<Name> path = new ArrayList<>(step.path.names());
    path.addAll(names);
    return new Ref(Math.max(0, inode.id), new RemotePath(path));
  }

  @Nullable Place placeOf(Inode inode) {
    for (int i = inode.places.size() - 1; i >= 0; i--) {
      Place place = inode.places.get(i);
      if (inode.places.size() == 1
          || metadata.peekEntry(place.directory().id, place.name()) == inode.id) {
        return place;
      }
    }
    return inode.places.isEmpty() ? null : inode.places.get(inode.places.size() - 1);
  }

  /** Picks the node that the name leads to, and notes that the kernel is about to have it. */
  Entry bind(Place place, Inode inode, long nameMillis, long attrMillis) {
    return bind(place, pickNode(inode), nameMillis, attrMillis);
  }

  Entry bind(Place place, Node node, long nameMillis, long attrMillis) {
    long millis = options.isolate() && node.inode.isFile() ? 0 : nameMillis;
    node.lookups++;
    node.displaced |=
        node.inode.type == Mode.DIRECTORY && node.lastName != null && !node.lastName.equals(place);
    attach(
        place,
        new Inode.Binding(
            node, System.nanoTime() + (millis == 0 ? 0 : millis + MARGIN_MILLIS) * 1_000_000));
    return new Entry(node.id, tell(node), millis, node.doubts > 0 ? 0 : attrMillis);
  }

  void attach(Place place, Inode.Binding binding) {
    detach(place);
    place.directory().bound.put(place.name(), binding);
    binding.node().names.add(place);
    binding.node().inode.seenAt(place);
    binding.node().lastName = place;
  }

  Inode.@Nullable Binding detach(Place place) {
    Inode.Binding binding = place.directory().bound.remove(place.name());
    if (binding != null) {
      binding.node().names.remove(place);
    }
    return binding;
  }

  /**
   * Swaps a directory's node, just bound, for a new one. The kernel keeps one name for each
   * directory, and during a rename it cannot move the name that it has from before another mount's
   * rename.
   */
  Entry aliasFor(Place place, Node node) {
    Node alias = newNode(node.inode);
    alias.isAlias = true;
    forget(node.id, 1);
    return bind(place, alias, 0, 0);
  }

  private Node pickNode(Inode inode) {
    if (!inode.isFile()) {
      if (inode.nodes.isEmpty() || inode.nodes.get(0).isAlias) {
        newNode(inode);
        Collections.rotate(inode.nodes, 1);
      }
      return inode.nodes.get(0);
    }
    if (options.isolate()) {
      return newNode(inode);
    }
    View current = inode.currentView();
    Version wanted = current == null ? inode.last.version() : current.base;
    Node closed = null;
    for (Node node : inode.nodes) {
      if (node.view != null && node.view.equals(current)) {
        return node;
      } else if (node.view == null && node.version.sameContent(wanted)) {
        closed = node;
      }
    }
    return closed != null ? closed : newNode(inode);
  }

  private Node newNode(Inode inode) {
    Node node = new Node(++lastNode, inode, inode.last.version());
    nodes.put(node.id, node);
    inode.nodes.add(node);
    return node;
  }

  void forget(long id, long count) {
    Node node = nodes.get(id);
    if (node != null) {
      node.lookups -= count;
      dropIfUnused(node);
    }
  }

  void dropIfUnused(Node node) {
    if (node.lookups <= 0 && node.handles == 0) {
      List.copyOf(node.names).forEach(this::detach);
      nodes.remove(node.id);
      node.inode.nodes.remove(node);
      dropIfUnused(node.inode);
    }
  }

  void dropIfUnused(Inode inode) {
    if (inode.nodes.isEmpty() && inode.views.isEmpty() && inode.users == 0) {
      inodes.remove(inode.id, inode);
      if (inode.last.links() == 0) {
        numbers.remove(inode.id);
      }
    }
  }

  /** The node's attributes, which the kernel is about to have. */
  Attr tell(Node node) {
    node.told = shown(node);
    return node.told;
  }

  Attr shown(Node node) {
    Inode inode = node.inode;
    View view = node.view != null ? node.view : inode.currentView();
    Attr attr = view == null ? inode.last : view.describe(inode.last);
    return attr.withIdentity(inode.number, inode.deletedHere ? 0 : attr.links(), attr.ctime());
  }

  /** Brings the kernel in line after one of the inode's views has changed. */
  void recheck(Inode inode) {
    Known known = metadata.peek(inode.id);
    if (known != null) {
      inode.last = known.attr();
      inode.views.forEach(view -> view.compare(known.attr(), known.date()));
    }
    refresh(inode);
  }

  private void refresh(Inode inode) {
    for (Node node : inode.nodes) {
      View view = node.view;
      boolean outdated = view != null && view.superseded;
      if (outdated && !inode.isUnborn()) {
        unbind(node);
      }
      Attr told = node.told;
      if (told != null
          && (!looksAlike(told, shown(node)) || (outdated && options.followAppends()))) {
        dropAttrs(node);
      }
    }
  }

  void dropAttrs(Node node) {
    node.told = null;
    if (!kernel.dropAttrs(node.id)) {
      unbind(node);
    }
  }

  private static boolean looksAlike(Attr one, Attr other) {
    return one.size() == other.size()
        && one.sectors() == other.sectors()
        && one.mtime() == other.mtime()
        && one.ctime() == other.ctime()
        && one.atime() == other.atime()
        && one.mode() == other.mode()
        && one.links() == other.links()
        && one.uid() == other.uid()
        && one.gid() == other.gid();
  }

  void unbind(Node node) {
    List.copyOf(node.names).forEach(place -> unbind(place, false));
  }

  void unbind(Place place, boolean gently) {
    Inode.Binding binding = detach(place);
    if (binding != null
        && binding.untilNanos() > System.nanoTime()
        && !place.directory().nodes.isEmpty()) {
      invalidator.dropEntry(
          place.directory().nodes.get(0).id, place.name(), binding.node(), gently);
    }
  }

  /** Has the kernel drop a name whose node we do not know. */
  void dropUntracked(Place place) {
    if (!place.directory().nodes.isEmpty()) {
      Node directory = place.directory().nodes.get(0);
      invalidator.dropEntry(
          directory.id, place.name(), new Node(0, directory.inode, Version.NONE), false);
    }
  }

  /** Has the kernel check everything again, because the leases that covered it are gone. */
  void distrustAll() {
    List.copyOf(inodes.keySet()).forEach(this::forgotten);
  }

  @Override
  public void attr(Attr attr, long date) {
    if (attr.isFile()) {
      cache.restamp(attr.id(), attr.version());
    }
    Inode inode = inodes.get(attr.id());
    if (inode != null
        && inode.type == (attr.mode() & Mode.TYPE)
        && !(inode.deletedHere && attr.links() > 0)) {
      inode.last = attr;
      inode.views.forEach(view -> view.compare(attr, date));
      refresh(inode);
    } else if (inode == null && attr.links() == 0) {
      numbers.remove(attr.id());
    }
  }

  @Override
  public void entry(long directory, Name name, long id, boolean isNotice) {
    Inode parent = inodes.get(directory);
    if (parent == null || parent.type != Mode.DIRECTORY || parent.unborn.containsKey(name)) {
      return;
    }
    Place place = new Place(parent, name);
    Inode inode = inodes.get(id);
    if (inode != null) {
      inode.seenAt(place);
    }
    Inode.Binding binding = parent.bound.get(name);
    if (binding != null
        && !binding.node().inode.equals(inode)
        && (isNotice || !changing.contains(place))) {
      unbind(place, false);
    }
  }

  @Override
  public void forgotten(long id) {
    Inode inode = inodes.get(id);
    if (inode == null) {
      return;
    }
    for (Node node : inode.nodes) {
      if (node.told != null) {
        dropAttrs(node);
      }
    }
    inode.bound.forEach((name, binding) -> kernel.dropAttrs(binding.node().id));
    for (Map.Entry<Name, Inode.Binding> child : Map.copyOf(inode.bound).entrySet()) {
      // Dropping a directory's name outright would fail getcwd() below it.
      unbind(
          new Place(inode, child.getKey()), child.getValue().node().inode.type == Mode.DIRECTORY);
    }
  }
}
