package dev.larder.proxy.files;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.files.ahead.PathChecks;
import dev.larder.proxy.files.ahead.ReadAhead;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.kernel.AbsentNames;
import dev.larder.proxy.files.kernel.KernelAttrs;
import dev.larder.proxy.files.kernel.KernelInode;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelListings;
import dev.larder.proxy.files.kernel.KernelNames;
import dev.larder.proxy.files.kernel.LapsedNames;
import dev.larder.proxy.files.kernel.ListedNames;
import dev.larder.proxy.files.open.NameChecks;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** The calls that look up and list names. */
public final class Tree {
  /** One entry of a listing, with the inode number that programs see. */
  public record Child(Name name, long number, int type) {}

  /** The released form of {@link ListedNames}. The kernel's listings come from {@link #read}. */
  public record Listing(long self, long parent, List<Child> children) {}

  private static final int UNKNOWN_THREAD = 0;

  private final Remote remote;
  private final Metadata metadata;
  private final InodeTable inodes;

  private final KernelInodes nodes;
  private final KernelNames names;
  private final KernelAttrs attrs;
  private final LapsedNames lapsedNames;
  private final AbsentNames absentNames;
  private final KernelListings listings;
  private final ReadAhead readAhead;
  private final @Nullable NameChecks checks;
  private final LapsedNames.Source server = new Server();

  Tree(
      Remote remote,
      Metadata metadata,
      InodeTable inodes,
      KernelWiring kernel,
      ReadAhead readAhead,
      Options options) {
    checks = options.validateAlways() ? new NameChecks(remote, metadata, inodes) : null;
    this.remote = remote;
    this.metadata = metadata;
    this.inodes = inodes;

    nodes = kernel.nodes;
    names = kernel.names;
    attrs = kernel.attrs;
    lapsedNames = kernel.lapsedNames;
    absentNames = kernel.absentNames;
    listings = kernel.listings;
    this.readAhead = readAhead;
  }

  /** As {@link #lookUpIfPresent}, but an absent name throws ENOENT. */
  public Entry lookup(Caller caller, long parent, Name name) {
    return lookUpIfPresent(caller, parent, name)
        .orElseThrow(() -> new FsException(Errno.ENOENT, "no such name"));
  }

  /** Answers the kernel's lookup. The node counts as looked up until {@link #forget}. */
  public Optional<Entry> lookUpIfPresent(Caller caller, long parent, Name name) {
    DirEntry entry = new DirEntry(nodes.inodeOf(parent), name);
    readAhead.beforeLookup(caller.thread(), entry.directory());
    return names.finishLookup(caller, entry, findForKernel(caller, entry));
  }

  /** For how long the kernel may keep a name that its lookup has not found. */
  public long handOutAbsence(long parent, Name name) {
    return checks == null ? absentNames.handOut(nodes.get(parent), name) : 0;
  }

  private Optional<Entry> findForKernel(Caller caller, DirEntry entry) {
    if (readAhead.paths.checkName(caller.thread(), entry)) {
      long id = metadata.peekEntry(entry.directory().id(), entry.name());
      Known known = id > 0 ? metadata.peek(id) : null;
      if (id == 0 || known != null) {
        return names.bindLookedUp(entry, Optional.ofNullable(known));
      }
    }
    return checks == null ? find(entry) : checks.find(caller.thread(), entry, this::find);
  }

  PathChecks paths() {
    return readAhead.paths;
  }

  Optional<Entry> find(DirEntry entry) {
    Entry known = names.bindIfKnown(entry);
    if (known != null) {
      return Optional.of(known);
    }
    if (inodes.overlay.covers(entry)) {
      // The journal may have given the name to a file just now.
      return Optional.ofNullable(names.bindIfKnown(entry));
    }
    return names.bindLookedUp(entry, DirEntry.inDirectory(() -> inodes.lookUpOnServer(entry)));
  }

  /** Checks the names that the kernel has in a directory, if their lease has ended. */
  void checkLapsedNames(KernelInode directory) {
    lapsedNames.check(directory, server);
  }

  /** Returns when the kernel may use the listing and the absent names that it has for a node. */
  public void beforeAttributes(Caller caller, long nodeId) {
    KernelInode node = nodes.get(nodeId);
    if (node.inode().isDirectory()) {
      listings.dropIfOld(node);
      absentNames.awaitDropped(caller, node);
    }
  }

  /** Notes that the kernel is about to keep a symlink's target. */
  public void handOutTarget(Caller caller, long node) {
    attrs.handOutTarget(caller, nodes.get(node));
  }

  private final class Server implements LapsedNames.Source {
    @Override
    public boolean isConnected() {
      return remote.isConnected();
    }

    @Override
    public void enter(Inode directory) {
      readAhead.beforeLookup(UNKNOWN_THREAD, directory);
    }

    @Override
    public void lookUp(DirEntry entry) {
      inodes.lookUpOnServer(entry);
    }

    @Override
    public void list(Inode directory) {
      inodes.listOnServer(directory);
    }
  }

  /** Looks a name up, but only if that needs no server; else null. */
  public @Nullable Entry lookupKnown(long parent, Name name) {
    return names.bindListed(parent, name);
  }

  public void forget(long node, long count) {
    nodes.forget(node, count);
  }

  public Listing list(long node) {
    return list(UNKNOWN_THREAD, node);
  }

  /** What follows this offset in a directory, for a thread whose next calls can be foreseen. */
  public KernelListings.Rest read(int thread, long node, long offset) {
    return listings.read(nodes.get(node), offset, () -> namesIn(thread, node));
  }

  /** Lists a directory for a caller's thread, whose next calls can then be foreseen. */
  public Listing list(int thread, long node) {
    ListedNames names = namesIn(thread, node);
    return new Listing(
        names.self(),
        names.parent(),
        names.children().stream().map(it -> new Child(it.name(), it.number(), it.type())).toList());
  }

  private ListedNames namesIn(int thread, long node) {
    Inode directory = nodes.inodeOf(node);
    if (checks != null) {
      checks.confirmListing(directory);
    }
    readAhead.beforeListing(thread, directory);
    // Taken first: a file that reaches the server meanwhile is then in one of the two.
    Overlay.Names local = inodes.overlay.in(directory);
    Map<Name, Optional<Inode>> unsent = local.claimed();
    List<Listed> listed =
        local.whole() ? List.of() : DirEntry.inDirectory(() -> inodes.listOnServer(directory));

    List<ListedNames.Child> children = new ArrayList<>();
    for (Listed entry : listed) {
      if (!unsent.containsKey(entry.name())) {
        children.add(
            new ListedNames.Child(entry.name(), inodes.numberOf(entry.id()), entry.type()));
      }
    }
    unsent.forEach(
        (name, file) ->
            file.ifPresent(
                inode -> children.add(new ListedNames.Child(name, inode.number, inode.type))));
    Inode parent = inodes.parentOf(directory);
    return new ListedNames(
        directory.number, (parent == null ? directory : parent).number, children);
  }

  public Reply.Space space() {
    return remote.space();
  }

  public boolean isServerAnswering() {
    return remote.isAnswering();
  }

  /** Where a node is, for the log. */
  public String describe(long node) {
    try {
      return inodes.ref(nodes.inodeOf(node)).path().toString();
    } catch (FsException e) {
      return "node " + node;
    }
  }
}
