package dev.larder.proxy.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.protocol.Name;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** The names and the first bytes by which SQLite's files are known. */
public final class DatabaseFiles {
  /** What SQLite adds to a database's name. The empty one is the database's own. */
  static final List<String> SUFFIXES = List.of("", "-journal", "-wal", "-shm");

  /** That file holds no data, and is made again from the others. */
  static final String INDEX_SUFFIX = "-shm";

  private static final byte[] MAGIC = "SQLite format 3\0".getBytes(US_ASCII);

  private DatabaseFiles() {}

  /** The database that a file of this name would belong to; the name itself if none. */
  public static Name databaseOf(Name name) {
    byte[] bytes = name.bytes();
    String text = new String(bytes, ISO_8859_1);
    for (String suffix : SUFFIXES.subList(1, SUFFIXES.size())) {
      String stem = text.substring(0, Math.max(0, text.length() - suffix.length()));
      if (text.endsWith(suffix) && !Set.of("", ".", "..").contains(stem)) {
        return Name.of(Arrays.copyOf(bytes, stem.length()));
      }
    }
    return name;
  }

  /** Empty if the name would be too long. */
  static Optional<Name> with(Name database, String suffix) {
    byte[] bytes = (new String(database.bytes(), ISO_8859_1) + suffix).getBytes(ISO_8859_1);
    return bytes.length > Name.MAX_LENGTH ? Optional.empty() : Optional.of(Name.of(bytes));
  }

  static boolean startsDatabase(byte @Nullable [] data) {
    return data != null
        && data.length >= MAGIC.length
        && Arrays.equals(data, 0, MAGIC.length, MAGIC, 0, MAGIC.length);
  }
}
