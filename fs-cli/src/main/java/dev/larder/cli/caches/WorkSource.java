package dev.larder.cli.caches;

import dev.larder.cli.control.KeptReport;
import dev.larder.cli.control.PendingReport;
import java.io.Closeable;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;

/** A running mount, or the cache that one has left. */
public interface WorkSource extends Closeable {
  /** The mount point, or else the cache directory. */
  Path place();

  /** Where its files can be reached; empty if no mount is running. */
  Optional<Path> mounted();

  /** The arguments that name it to {@code larder recover}. */
  String arguments();

  List<PendingReport> pending() throws IOException;

  List<KeptReport> kept() throws IOException;

  /** Why the server's conflicts may be missing from that list. */
  Optional<String> gap() throws IOException;

  /** The item's path in the export, or that of its conflict copy, as the bytes of its names say. */
  String pathOf(String id) throws IOException;

  /** Writes the item's content to an open, empty file. */
  void read(String id, Path file, FileChannel open) throws IOException;

  void discard(String id) throws IOException;
}
