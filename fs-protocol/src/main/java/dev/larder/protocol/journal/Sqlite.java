package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.LockType;
import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import java.nio.ByteBuffer;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.IntFunction;

/** All that Larder knows of SQLite's files: a database, and companions that are named after it. */
public final class Sqlite implements FileGroup {
  public static final Sqlite FILES = new Sqlite();

  /** A database's header has 2 here if it is in WAL mode. */
  private static final int READ_VERSION = 19;

  /** How much of a file's start tells what it is. */
  public static final int HEADER_BYTES = 28;

  private static final int CHANGE_COUNTER = 24;

  /** A journal may send several commits as one change. */
  private static final int MERGED_COMMITS = 512;

  public static final String WAL_INDEX = "-shm";
  private static final String DATABASE_MAGIC = "53514c69746520666f726d6174203300";

  /** Of a rollback journal, and of a WAL in either byte order. */
  private static final List<String> JOURNAL_MAGIC =
      List.of("d9d505f920a163d7", "377f0682", "377f0683");

  private static final Ranges.Range DATABASE_LOCKS = new Ranges.Range(1 << 30, (1 << 30) + 512);
  private static final Ranges.Range INDEX_LOCKS = new Ranges.Range(120, 129);

  /** On a WAL index, every program that has the database open is in the way of this lock. */
  public static final RangeLock WHOLE_INDEX =
      new RangeLock(LockType.WRITE, INDEX_LOCKS.start(), INDEX_LOCKS.end());

  private Sqlite() {}

  @Override
  public Optional<RemotePath> groupOf(RemotePath file) {
    return Optional.of(file.parent().child(mainOf(file.last())));
  }

  // A journal is removed once the database has its changes, and is written before that is touched.
  @Override
  public boolean isReliedOn(RemotePath file) {
    return true;
  }

  /** The database to which a file of this name would belong; the name itself if none. */
  public Name mainOf(Name name) {
    String text = new String(name.bytes(), ISO_8859_1);
    for (String suffix : suffixes()) {
      String stem = text.substring(0, Math.max(0, text.length() - suffix.length()));
      if (text.endsWith(suffix) && !Set.of("", ".", "..").contains(stem)) {
        return Name.of(stem.getBytes(ISO_8859_1));
      }
    }
    return name;
  }

  /** What each companion adds to the database's name. */
  public List<String> suffixes() {
    return List.of("-journal", "-wal", WAL_INDEX);
  }

  /** Whether that companion holds no data of its own, and is made again from the others. */
  public boolean isRebuilt(String suffix) {
    return suffix.equals(WAL_INDEX);
  }

  /** Whether a file that starts so is a database. */
  public boolean startsMain(byte[] start) {
    return startsWith(start, DATABASE_MAGIC);
  }

  /** Whether a file that starts so is a companion. */
  public boolean startsCompanion(byte[] start) {
    return JOURNAL_MAGIC.stream().anyMatch(magic -> startsWith(start, magic));
  }

  /**
   * Whether the lock is on SQLite's own bytes. They guard nothing that is mapped, apart from the
   * WAL index, which no other mount may use.
   */
  public boolean isOwnLock(RangeLock lock) {
    return isWithin(lock, DATABASE_LOCKS) || isWithin(lock, INDEX_LOCKS);
  }

  /**
   * Whether the lock's holder uses a WAL database, whose index works only in shared memory.
   *
   * <p>Such a program has a lock on the database and one on the index for as long as it has them
   * open. Refusing the first says "database is locked". The second also covers an encrypted
   * database, and a killed program whose index is published after its database is unlocked.
   *
   * @param start reads so many bytes of the locked file, or fewer if it is shorter
   */
  public static boolean needsOneMachine(Name name, RangeLock lock, IntFunction<byte[]> start) {
    if (isWithin(lock, INDEX_LOCKS)) {
      return new String(name.bytes(), ISO_8859_1).endsWith(WAL_INDEX);
    } else if (!isWithin(lock, DATABASE_LOCKS)) {
      return false;
    }
    byte[] header = start.apply(READ_VERSION + 1);
    return header.length > READ_VERSION && FILES.startsMain(header) && header[READ_VERSION] == 2;
  }

  /** The name of a database's WAL index; empty if that would be too long. */
  public static Optional<Name> indexOf(Name database) {
    return companionOf(database, WAL_INDEX);
  }

  /** The name of the database's file with this suffix; empty if that would be too long. */
  public static Optional<Name> companionOf(Name database, String suffix) {
    byte[] name = (new String(database.bytes(), ISO_8859_1) + suffix).getBytes(ISO_8859_1);
    return name.length > Name.MAX_LENGTH ? Optional.empty() : Optional.of(Name.of(name));
  }

  private static boolean isWithin(RangeLock lock, Ranges.Range bytes) {
    return bytes.start() <= lock.start() && lock.end() <= bytes.end();
  }

  /** Whether commits can have made a database that starts in one way start in the other. */
  public static boolean mayFollow(byte[] earlier, byte[] later) {
    if (!FILES.startsMain(later) || Math.min(earlier.length, later.length) < HEADER_BYTES) {
      return false;
    }
    int commits =
        ByteBuffer.wrap(later).getInt(CHANGE_COUNTER)
            - ByteBuffer.wrap(earlier).getInt(CHANGE_COUNTER);
    return commits >= 0 && commits <= MERGED_COMMITS;
  }

  private static boolean startsWith(byte[] data, String hex) {
    return HexFormat.of().formatHex(data, 0, Math.min(data.length, hex.length() / 2)).equals(hex);
  }
}
