package dev.larder.proxy.conflicts;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Sqlite;
import java.util.List;
import java.util.Optional;

/** The names of the files that belong to a database. */
public final class Companions {
  /** A database's last changes are in these, so they go where it goes. */
  public static final List<String> WITH_DATA =
      Sqlite.FILES.suffixes().stream().filter(it -> !Sqlite.FILES.isRebuilt(it)).toList();

  private Companions() {}

  /** Empty if the name would be too long. */
  public static Optional<RemotePath> of(RemotePath database, String suffix) {
    return Sqlite.companionOf(database.last(), suffix).map(database.parent()::child);
  }
}
