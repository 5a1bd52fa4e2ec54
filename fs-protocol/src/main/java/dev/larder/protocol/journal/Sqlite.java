package dev.larder.protocol.journal;

import dev.larder.protocol.RangeLock;
import dev.larder.protocol.Ranges;
import java.util.HexFormat;
import java.util.List;

/** All that Larder knows of SQLite's files. */
public final class Sqlite implements FileGroup {
  public static final FileGroup FILES = new Sqlite();

  private static final String WAL_INDEX = "-shm";
  private static final String DATABASE_MAGIC = "53514c69746520666f726d6174203300";

  /** Of a rollback journal, and of a WAL in either byte order. */
  private static final List<String> JOURNAL_MAGIC =
      List.of("d9d505f920a163d7", "377f0682", "377f0683");

  /** In a database, and in its WAL index. */
  private static final List<Ranges.Range> LOCKED_BYTES =
      List.of(new Ranges.Range(1 << 30, (1 << 30) + 512), new Ranges.Range(120, 129));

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
    return LOCKED_BYTES.stream()
        .anyMatch(own -> own.start() <= lock.start() && lock.end() <= own.end());
  }

  private static boolean startsWith(byte[] data, String hex) {
    return HexFormat.of().formatHex(data, 0, Math.min(data.length, hex.length() / 2)).equals(hex);
  }
}
