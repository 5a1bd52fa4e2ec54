package dev.larder.server.archive;

import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/**
 * How to get a file's earlier content: a base, with undo records laid over it.
 *
 * @param live the base, if that is a file in the export
 * @param saved the base, if that is a saved file. With neither, the base is empty.
 */
public record PastContent(@Nullable Live live, @Nullable Path saved, @Nullable Layer oldest) {
  /** A file in the export, as it was found. */
  public record Live(String path, FileState state) {}

  /** An undo record. A class, since a chain can be too long for a record's recursive methods. */
  static final class Layer {
    final Path record;
    final @Nullable Layer newer;

    Layer(Path record, @Nullable Layer newer) {
      this.record = record;
      this.newer = newer;
    }
  }

  static final PastContent EMPTY = new PastContent(null, null, null);

  PastContent under(Path undoRecord) {
    return new PastContent(live, saved, new Layer(undoRecord, oldest));
  }
}
