package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.function.IntFunction;

/** All that Larder knows of SQLite's files. */
public final class Sqlite implements FileGroup {
  public static final FileGroup FILES = new Sqlite();

  /** A database's header has 2 here if it is in WAL mode. */
  private static final int READ_VERSION = 19;

  private static final String WAL_INDEX = "-shm";
  private static final String DATABASE_MAGIC = "53514c69746520666f726d6174203300";

  /** Of a rollback journal, and of a WAL in either byte order. */
  private static final List<String> JOURNAL_MAGIC =
      List.of("d9d505f920a163d7", "377f0682", "377f0683");

  private static final Ranges.Range DATABASE_LOCKS = new Ranges.Range(1 << 30, (1 << 30) + 512);
  private static final Ranges.Range INDEX_LOCKS = new Ranges.Range(120, 129);

  private Sqlite() {}

  @Override
  public List<String> suffixes() {
    return List.of("-journal", "-wal", WAL_INDEX);
  }

  @Override
  public boolean isRebuilt(String suffix) {
    return suffix.equals(WAL_INDEX);
  }

  @Override
  public boolean startsMain(byte[] start) {
    return startsWith(start, DATABASE_MAGIC);
  }

  @Override
  public boolean startsCompanion(byte[] start) {
    return JOURNAL_MAGIC.stream().anyMatch(magic -> startsWith(start, magic));
  }

  // It stores only to the mapping of its WAL index, which no other mount may use.
  @Override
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
    byte[] name = (new String(database.bytes(), ISO_8859_1) + WAL_INDEX).getBytes(ISO_8859_1);
    return name.length > Name.MAX_LENGTH ? Optional.empty() : Optional.of(Name.of(name));
  }

  private static boolean isWithin(RangeLock lock, Ranges.Range bytes) {
    return bytes.start() <= lock.start() && lock.end() <= bytes.end();
  }

  private static boolean startsWith(byte[] data, String hex) {
    return HexFormat.of().formatHex(data, 0, Math.min(data.length, hex.length() / 2)).equals(hex);
  }
}
