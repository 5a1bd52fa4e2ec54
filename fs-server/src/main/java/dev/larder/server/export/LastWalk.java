package dev.larder.server.export;

import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.At;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * What a walk through the export saw, so that one walk can serve the searches for many files. It is
 * packed into arrays, since there may be a million entries. One thread uses it at a time.
 */
public final class LastWalk {
  /** Where the walk saw an inode number. */
  record Sighting(RemotePath path, long inode) {}

  /** Every kind of id has the low 16 bits of its inode number. */
  private static final int BUCKETS = 1 << 16;

  private final Map<Long, Sighting> directoriesById = new HashMap<>();
  private final List<RemotePath> directories = new ArrayList<>();
  private final List<RemotePath> passedOver = new ArrayList<>();

  // By entry, counted from 1.
  private long[] inodes = {};
  private int[] directoryOf = {};
  private int[] nameEnd = {};
  private int[] earlierInBucket = {};

  private int[] lastInBucket = {};
  private byte[] names = {};
  private int entries;
  private int walks;
  private boolean isWhole;

  /** How many walks have begun. */
  int walks() {
    return walks;
  }

  /** Forgets what was seen. */
  void begin() {
    directoriesById.clear();
    directories.clear();
    passedOver.clear();
    lastInBucket = new int[BUCKETS];
    entries = 0;
    isWhole = false;
    walks++;
  }

  void passOver(RemotePath directory) {
    passedOver.add(directory);
  }

  void add(Item directory, List<At.Dirent> listing) {
    // The entry of a subvolume or a mount point does not have its inode number.
    directoriesById.put(directory.id(), new Sighting(directory.path(), directory.stat().inode()));
    directories.add(directory.path());
    if (entries + listing.size() >= inodes.length) {
      int room = 2 * (entries + listing.size() + 1);
      inodes = Arrays.copyOf(inodes, room);
      directoryOf = Arrays.copyOf(directoryOf, room);
      nameEnd = Arrays.copyOf(nameEnd, room);
      earlierInBucket = Arrays.copyOf(earlierInBucket, room);
    }
    listing.forEach(this::add);
  }

  private void add(At.Dirent entry) {
    byte[] name = entry.name().bytes();
    int start = nameEnd[entries];
    if (start + name.length > names.length) {
      names = Arrays.copyOf(names, 2 * (start + name.length));
    }
    System.arraycopy(name, 0, names, start, name.length);
    entries++;
    inodes[entries] = entry.inode();
    directoryOf[entries] = directories.size() - 1;
    nameEnd[entries] = start + name.length;
    earlierInBucket[entries] = lastInBucket[bucketOf(entry.inode())];
    lastInBucket[bucketOf(entry.inode())] = entries;
  }

  void finish() {
    isWhole = true;
  }

  /** Whether the walk went everywhere that a file from this path can have gone. */
  boolean covers(RemotePath path) {
    return isWhole && passedOver.stream().noneMatch(path::startsWith);
  }

  /** Every place where the file with this id may have been. */
  List<Sighting> sightingsOf(long id) {
    Sighting directory = directoriesById.get(id);
    if (directory != null) {
      return List.of(directory);
    }
    List<Sighting> found = new ArrayList<>();
    for (int entry = lastInBucket[bucketOf(id)]; entry != 0; entry = earlierInBucket[entry]) {
      if (FileIds.mayHaveInode(id, inodes[entry])) {
        Name name = Name.of(Arrays.copyOfRange(names, nameEnd[entry - 1], nameEnd[entry]));
        found.add(new Sighting(directories.get(directoryOf[entry]).child(name), inodes[entry]));
      }
    }
    return found;
  }

  private static int bucketOf(long inodeOrId) {
    return (int) (inodeOrId & (BUCKETS - 1));
  }
}
