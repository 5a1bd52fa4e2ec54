package dev.larder.server.ops;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Delegations;
import dev.larder.server.session.Session;
import dev.larder.server.store.InodeLocks;
import dev.larder.server.store.MappedWrites;
import dev.larder.server.store.Versions;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads many small files for one reply. It gives no lease and recalls nothing: the mount uses a
 * file's content only once leased attributes name that version.
 */
public final class WholeFiles {
  private static final Logger LOG = LoggerFactory.getLogger(WholeFiles.class);

  private final Export export;
  private final Versions versions;
  private final InodeLocks inodeLocks;
  private final MappedWrites mappedWrites;
  private final Delegations delegations;

  public WholeFiles(
      Export export,
      Versions versions,
      InodeLocks inodeLocks,
      MappedWrites mappedWrites,
      Delegations delegations) {
    this.export = export;
    this.versions = versions;
    this.inodeLocks = inodeLocks;
    this.mappedWrites = mappedWrites;
    this.delegations = delegations;
  }

  public Reply.Files fetch(Session session, Request.FetchFiles request) {
    List<Request.Siblings> groups = request.groups();
    if (groups.size() > Limits.PREFETCH_FILES
        || groups.stream().mapToLong(group -> group.names().size()).sum() > Limits.PREFETCH_FILES) {
      throw new FsException(Errno.EINVAL, "too many files in one fetch");
    }
    List<Reply.WholeFile> files = new ArrayList<>();
    long room = Limits.CHUNK_BYTES;
    for (Request.Siblings group : groups) {
      try (Item directory = export.find(group.directory())) {
        if (directory == null
            || !directory.isDirectory()
            || delegations.isAnothers(session, directory.id())) {
          continue;
        }
        for (Name name : group.names()) {
          Reply.WholeFile file = read(directory, name, room);
          if (file != null) {
            files.add(file);
            room -= file.content().length;
          }
        }
      } catch (FsException e) {
        LOG.debug("not fetched: {}", e.getMessage());
      }
    }
    return new Reply.Files(files);
  }

  private Reply.@Nullable WholeFile read(Item directory, Name name, long room) {
    try (Item item = export.child(directory, name)) {
      return item != null && item.isFile() && item.stat().size() <= room ? read(item, room) : null;
    } catch (FsException e) {
      LOG.debug("not fetched: {}", e.getMessage());
      return null;
    }
  }

  private Reply.@Nullable WholeFile read(Item item, long room) {
    mappedWrites.check(item);
    try (Held locked = inodeLocks.read(item.id());
        Fd content = item.open(Posix.O_RDONLY)) {
      Stat stat = content.stat();
      Version version = versions.reportable(item.id(), stat);
      if (stat.size() > room || version.isProvisional()) {
        return null;
      }
      mappedWrites.beforeReading(item, content, version);
      byte[] data = new byte[(int) stat.size()];
      boolean isWhole = content.read(0, data, 0, data.length) == data.length;
      boolean lacksXattrs = Inodes.lacksXattrs(content);
      // The lock does not hold back a program that uses the export directly.
      return isWhole && Versions.stamp(item.id(), content.stat()) == version.stamp()
          ? new Reply.WholeFile(item.id(), version, lacksXattrs, data)
          : null;
    }
  }
}
