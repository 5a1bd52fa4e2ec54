package dev.larder.server.store;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The files that the server has lately put back as they were. That moves their stamps, and a later
 * server must not take it for someone's edit: the mount that tries again would conflict with it.
 */
public final class RestoredVersions {
  private record Restored(long id, Version version) {}

  private record Content(int format, List<Restored> files) {}

  private static final Logger LOG = LoggerFactory.getLogger(RestoredVersions.class);
  private static final int FORMAT = 1;
  private static final int MOST = 1024;

  private final Path file;
  private final Versions versions;
  private final History history;

  public RestoredVersions(StateDir state, Versions versions, History history) {
    this.file = state.file("restored");
    this.versions = versions;
    this.history = history;
    read().forEach(restored -> versions.remember(restored.id, restored.version));
  }

  /** Call it before the record that would have the file restored again is deleted. */
  synchronized void add(long id, Version before, Stat after) {
    versions.changedAttributes(id, before, after);
    history.link(id, before.stamp(), Versions.stamp(id, after));
    try {
      List<Restored> newestFirst =
          Stream.concat(
                  Stream.of(new Restored(id, versions.of(id, after))),
                  read().stream().filter(other -> other.id != id))
              .limit(MOST)
              .toList();
      Disk.replace(file, Sealed.seal(new Content(FORMAT, newestFirst)), true);
    } catch (FsException e) {
      LOG.warn("after a restart, a file that was restored may count as edited: {}", e.getMessage());
    }
  }

  private List<Restored> read() {
    return Sealed.read(Content.class, file)
        .filter(content -> content.format == FORMAT)
        .map(Content::files)
        .orElse(List.of());
  }
}
