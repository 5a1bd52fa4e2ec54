package dev.larder.server.export;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Reply;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.Spills;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.function.Function;
import java.util.function.LongPredicate;
import org.jspecify.annotations.Nullable;

/**
 * Finds files in the exported directory. Every path is walked from the root's descriptor and never
 * through a symlink, so no request can leave the export.
 *
 * <p>A thread that serves a mount of a subdirectory {@linkplain #seeFrom sees from there}. Paths
 * are the export's all the same.
 */
public final class Export implements Held {
  /** By thread, so that no request's code can forget it. A thread serves one request at a time. */
  private static final ThreadLocal<MountRoot> SCOPE =
      ThreadLocal.withInitial(() -> MountRoot.WHOLE);

  private final Path location;
  private final Fd root;
  private final Stat rootAtStart;

  /** Where walks begin. Its descriptor is {@link #root}. */
  private final Item top;

  private final VolumeTags tags = new VolumeTags();
  private final Volumes volumes;
  private final FileIds ids;
  private final ExportMounts mounts;
  private final NestedDisks disks = new NestedDisks();
  private final RecentMoves moves = new RecentMoves();
  private final OpenDirectories recent = new OpenDirectories(Clock.SYSTEM);
  private volatile Reply.Space space;
  private volatile @Nullable Stat hidden;
  private volatile @Nullable Name hiddenName;
  private volatile boolean hidesSpills;
  private final RecentPaths named = new RecentPaths();
  private final Cache<Long, Boolean> deleted =
      Caffeine.newBuilder().maximumSize(20_000).executor(Runnable::run).build();

  /** By id, with their ctimes, since some filesystems give an id to a later file. */
  private final Cache<Long, Long> inHistory =
      Caffeine.newBuilder().maximumSize(20_000).executor(Runnable::run).build();

  public Export(Path directory) {
    root = Fd.open(directory, Posix.O_PATH | Posix.O_DIRECTORY);
    location = directory;
    rootAtStart = root.stat();
    mounts = new ExportMounts(root);
    volumes = new Volumes(root, mounts, tags);
    ids = new FileIds(volumes.root());
    top = item(root, unused -> rootAtStart, RemotePath.ROOT, volumes.root(), 0);
    space = spaceOf(root);
  }

  /**
   * For a server of a whole machine: has this directory be absent for every request, and Larder's
   * own mounts too. Those may lead back here, and the server would wait for itself.
   */
  public void hide(Path directory) {
    try (Fd fd = Fd.open(directory, Posix.O_PATH)) {
      hiddenName = RemotePath.of(Inodes.pathOf(fd)).last();
      hidden = fd.stat();
    }
  }

  /** Has spilled files be absent, whichever server has made them. */
  public void hideSpills() {
    hidesSpills = true;
  }

  public boolean isSpill(Name name) {
    return hidesSpills && Spills.isNameOfOne(name);
  }

  /** Where this thread's mount has lately been at work, the likeliest first. */
  public List<RemotePath> recentPaths() {
    return named.within(SCOPE.get().path());
  }

  /** Has ids on other volumes outlast this server. Call it before anything is looked for. */
  public void keepVolumeTagsIn(Path directory) {
    tags.keepIn(directory);
  }

  /** Has it be known after a restart which disks belong inside the export. */
  public void keepNestedDisksIn(Path file) {
    disks.keepIn(file);
  }

  /** Where there is still a choice, gives this directory an id under which a mount knows it. */
  public void numberAsKnown(RemotePath directory, LongPredicate isKnownId) {
    volumes.tagAsKnown(directory, ids, isKnownId);
  }

  /**
   * Until the result is closed, this thread finds nothing outside the root's limit, and searches
   * only below the root.
   */
  public Held seeFrom(MountRoot from) {
    MountRoot before = SCOPE.get();
    SCOPE.set(from);
    return () -> SCOPE.set(before);
  }

  /** The export's path for an absolute path of this machine; null if that is outside. */
  public @Nullable RemotePath pathOf(byte[] absolute) {
    try {
      RemotePath top = RemotePath.of(Inodes.pathOf(root));
      RemotePath path = RemotePath.of(absolute);
      return path.startsWith(top) ? path.afterMove(top, RemotePath.ROOT) : null;
    } catch (FsException tooLong) {
      // The kernel lengthens the name of a deleted directory.
      return null;
    }
  }

  /** Whether the path that the server was given still leads to the directory that it serves. */
  public boolean isInPlace() {
    return StateDir.leadsTo(location, rootAtStart);
  }

  /** The one that its root is on. */
  public Volume volume() {
    return volumes.root();
  }

  public void closeIdleDirectories() {
    recent.prune();
  }

  public boolean isMountPoint(RemotePath path) {
    return mounts.isMountPoint(path);
  }

  /** The paths on which something may have been mounted or unmounted since the last call. */
  public Set<RemotePath> takeMountChanges() {
    return mounts.takeChanges();
  }

  public Reply.Space measureSpace() {
    MountRoot scope = SCOPE.get();
    if (!scope.isWhole()) {
      return spaceOf(scope);
    }
    space = spaceOf(root);
    return space;
  }

  /** The room on the disk of a mount's root, which need not be the export's. */
  public Reply.Space spaceOf(MountRoot subdirectory) {
    return spaceOf(subdirectory.directory());
  }

  /** The room as last measured, for a heartbeat, which must not wait for the disk. */
  public Reply.Space lastSpace() {
    return space;
  }

  private static Reply.Space spaceOf(Fd directory) {
    long[] words = Inodes.statfs(directory);
    long unit = words[9] != 0 ? words[9] : words[1];
    return new Reply.Space(unit, words[2], words[3], words[4], words[5], words[6]);
  }

  /** The directory that this thread sees from. */
  public Item root() {
    MountRoot scope = SCOPE.get();
    Item item = at(scope.path());
    if (item == null) {
      throw new FsException(Errno.ESTALE, "the mounted directory was deleted or moved away");
    }
    return item;
  }

  /** Wraps the descriptor of a file in this directory, or for it. The item then owns it. */
  public Item item(Fd fd, Item parent, Name name) {
    return item(fd, Fd::stat, parent.path().child(name), parent.volume(), parent.id());
  }

  private Item item(
      Fd fd, Function<Fd, Stat> look, RemotePath path, Volume parentVolume, long parent) {
    try {
      Stat stat = look.apply(fd);
      Volume volume = volumes.of(fd, stat, parentVolume, path);
      FileIds.Ids both = ids.of(fd, stat, volume, path.isRoot());
      return new Item(fd, both.id(), both.shortId(), volume, stat, path, parent);
    } catch (FsException e) {
      fd.close();
      throw e;
    }
  }

  public boolean isHiddenMount(Item directory, Name name) {
    return hidden != null && mounts.isLarderMount(directory.path().child(name));
  }

  public @Nullable Item child(Item directory, Name name) {
    return child(directory, name, Fd::stat);
  }

  private @Nullable Item child(Item directory, Name name, Function<Fd, Stat> look) {
    if (isHiddenMount(directory, name) || isSpill(name)) {
      return null;
    }
    try {
      Fd fd = At.open(directory.fd(), name, Posix.O_PATH, 0);
      Item child = item(fd, look, directory.path().child(name), directory.volume(), directory.id());
      Stat secret = hidden;
      if (secret != null
          && secret.inode() == child.stat().inode()
          && secret.filesystem() == child.stat().filesystem()) {
        child.close();
        return null;
      }
      if (child.isDirectory() && isTopOfDisk(child, directory)) {
        noteDisk(child, directory);
      }
      return child;
    } catch (FsException e) {
      if (e.is(Errno.ENOENT, Errno.ESTALE)) {
        return null;
      }
      throw e;
    }
  }

  private boolean isTopOfDisk(Item child, Item directory) {
    return isMountPoint(child.path()) || child.stat().filesystem() != directory.stat().filesystem();
  }

  private void noteDisk(Item top, Item directory) {
    NestedDisks.Mounted disk = new NestedDisks.Mounted(top.path(), top.id());
    // The table may be a moment behind, and a subvolume has a device of its own without a mount.
    boolean mayBeSubvolume = top.volume().type() == Volume.BTRFS && !isMountPoint(top.path());
    if (!mayBeSubvolume
        && !disks.isNoted(disk)
        && (top.stat().filesystem() != directory.stat().filesystem()
            || mounts.read().containsKey(top.path()))) {
      disks.note(disk);
    }
  }

  /** Call it for a directory that cannot be found. Throws if it may be on a disk that is away. */
  public void requireDisksOf(Ref missing) {
    for (NestedDisks.Mounted disk : disks.around(missing.path())) {
      // The disks around a mount's own directory are that directory's identity.
      boolean isInside = !SCOPE.get().path().startsWith(disk.path());
      boolean mayBeOnIt =
          missing.id() == 0 || FileIds.isHashed(missing.id()) || !FileIds.isHashed(disk.top());
      if (isInside && mayBeOnIt) {
        try (Item top = find(new Ref(disk.top(), disk.path()))) {
          if (top == null) {
            throw new FsException(
                Errno.ENODEV,
                "the disk that was mounted on " + disk.path().last() + " is not there");
          }
        }
      }
    }
  }

  /** Makes a file durable that lies below a directory which the server may not search. */
  public void syncOutOfReach(RemotePath path) {
    try (Item item = at(path)) {
      if (item != null) {
        Inodes.syncFilesystem(item.fd());
      }
    } catch (FsException e) {
      if (!e.is(Errno.EACCES) || path.isRoot()) {
        throw e;
      } else if (isMountPoint(path)) {
        Posix.C.sync();
      } else {
        syncOutOfReach(path.parent());
      }
    }
  }

  /** Whatever has this path, unless another directory has taken the place of the thread's root. */
  public @Nullable Item at(RemotePath path) {
    MountRoot scope = SCOPE.get();
    return path.startsWith(scope.path()) ? walk(path, !scope.isWhole()) : null;
  }

  private @Nullable Item walk(RemotePath path, boolean throughRoot) {
    MountRoot scope = SCOPE.get();
    if (!path.startsWith(scope.limit())) {
      return null;
    }
    int rootDepth = throughRoot ? scope.path().names().size() : -1;
    int length = path.names().size();
    Item item =
        length == 0 ? item(root.reopen(Posix.O_PATH), Fd::stat, path, volumes.root(), 0) : top;
    for (int depth = 0; depth < length; depth = item.path().names().size()) {
      Item directory = item;
      try (Held passed = depth == 0 ? () -> {} : directory) {
        item =
            directory.isDirectory()
                ? advance(
                    directory,
                    path,
                    depth < rootDepth ? Math.min(rootDepth, length - 1) : length - 1)
                : null;
      }
      if (item == null) {
        return null;
      }
      if (item.path().names().size() == rootDepth && item.id() != scope.id()) {
        item.close();
        return null;
      }
    }
    return item;
  }

  /** The next name of a path, or a later one down to that depth, for which no parent is told. */
  private @Nullable Item advance(Item directory, RemotePath path, int farthest) {
    int depth = directory.path().names().size();
    int end = depth;
    while (end < farthest && isPlain(new RemotePath(path.names().subList(0, end + 1)))) {
      end++;
    }
    Fd below =
        end - depth < 2 || directory.volume().isOnNetwork()
            ? null
            : directory.fd().tryOpenBelow(new RemotePath(path.names().subList(depth, end)));
    if (below != null) {
      // A subvolume has a device of its own without a mount, and must be met at its top.
      Stat stat = statOrClose(below);
      if (stat.filesystem() == directory.stat().filesystem()) {
        return item(
            below,
            unused -> stat,
            new RemotePath(path.names().subList(0, end)),
            directory.volume(),
            0);
      }
      below.close();
    }
    boolean isLast = depth + 1 == path.names().size();
    // Of a directory on the way only its identity matters, which never changes.
    Item child = child(directory, path.names().get(depth), isLast ? Fd::stat : Fd::cachedStat);
    if (isLast && child != null && keepsOpen(directory)) {
      recent.put(directory, root);
    }
    return child;
  }

  private static Stat statOrClose(Fd fd) {
    try {
      return fd.cachedStat();
    } catch (FsException e) {
      fd.close();
      throw e;
    }
  }

  /** Whether a walk may pass this directory without a look at it. */
  private boolean isPlain(RemotePath path) {
    return !isMountPoint(path) && !isSpill(path.last()) && !path.last().equals(hiddenName);
  }

  // A confined key must not follow a directory that another machine has moved out of its reach.
  private boolean keepsOpen(Item directory) {
    return volume().isOnNetwork()
        && directory.volume().equals(volume())
        && SCOPE.get().limit().isRoot();
  }

  /** The file with this id, if it has its name in a directory that is still open. */
  private @Nullable Item nearby(long id, RemotePath path) {
    if (path.isRoot() || !volume().isOnNetwork()) {
      return null;
    }
    try (Item directory = recent.get(path.parent())) {
      return directory != null && keepsOpen(directory)
          ? ifIs(id, child(directory, path.last()))
          : null;
    }
  }

  /** The file at the reference's path, or where recent renames have taken it. */
  public @Nullable Item find(Ref ref) {
    Item item = matching(ref.id(), ref.path());
    if (item != null || ref.id() == 0) {
      return item;
    }
    for (RemotePath path : moves.follow(ref.path())) {
      if ((item = matching(ref.id(), path)) != null) {
        break;
      }
    }
    return item;
  }

  /**
   * Finds a file as {@link #find} does, and also knows a file at the reference's very path by its
   * short id. That is for what a mount had open or unsent when its server was upgraded.
   */
  public @Nullable Item findByEitherId(Ref ref) {
    Item item = find(ref);
    if (item == null && (item = at(ref.path())) != null && !item.hasId(ref.id())) {
      item.close();
      return null;
    }
    return item;
  }

  public Item open(Ref ref) {
    Item item = find(ref);
    if (item == null) {
      throw new FsException(
          ref.id() == 0 ? Errno.ENOENT : Errno.ESTALE, ref.path() + " is no longer there");
    }
    named.add(item.path());
    return item;
  }

  public Item openDirectory(Ref ref) {
    Item item = open(ref);
    if (!item.isDirectory()) {
      item.close();
      throw new FsException(Errno.ENOTDIR, ref.path() + " is not a directory");
    }
    return item;
  }

  /** Tries {@link #findByEitherId}, and as a last resort looks through the export for the file. */
  public @Nullable Item search(Ref ref) {
    return search(ref, new LastWalk());
  }

  /** For many searches in a row, of files that all existed before the first. */
  public @Nullable Item search(Ref ref, LastWalk last) {
    Item item = findByEitherId(ref);
    if (item != null || deleted.getIfPresent(ref.id()) != null) {
      return item;
    }
    item =
        new TreeSearch(ref, last, this::at, this::matching, this::mayHold).from(SCOPE.get().path());
    if (item != null && !ref.path().isRoot()) {
      // So that the mount's next request finds it, as one that reads after a lock.
      moves.add(ref.path(), item.path());
    }
    return item;
  }

  // A whole machine has /proc and network mounts, and no rename crosses from one mount to another.
  private boolean mayHold(Item directory, Ref ref) {
    return location.getNameCount() > 0
        || !isMountPoint(directory.path())
        || ref.path().startsWith(directory.path());
  }

  public void moved(RemotePath from, RemotePath to) {
    moves.add(from, to);
  }

  /** Notes that a file has lost its last name, which spares a search for it. */
  public void deleted(long id) {
    deleted.put(id, true);
  }

  /** Notes that a file's one link, as this stat has it, is history's and no name in the export. */
  public void keptAfterDeletion(long id, Stat stat) {
    inHistory.put(id, stat.ctime());
  }

  /** The number of a file's names, without history's. */
  public int linksOf(long id, Stat stat) {
    Long ctime = stat.links() == 1 ? inHistory.getIfPresent(id) : null;
    return ctime != null && ctime == stat.ctime() ? 0 : stat.links();
  }

  private @Nullable Item matching(long id, RemotePath path) {
    if (id == 0) {
      return at(path);
    }
    Item item = nearby(id, path);
    // A file that is known by its id is followed out of the root too, as far as the key allows.
    return item != null ? item : ifIs(id, walk(path, false));
  }

  private static @Nullable Item ifIs(long id, @Nullable Item item) {
    if (item != null && item.id() != id) {
      item.close();
      return null;
    }
    return item;
  }

  @Override
  public void close() {
    recent.close();
    mounts.close();
    root.close();
  }
}
