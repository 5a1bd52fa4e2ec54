package dev.larder.server.support;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.wire.Reply;
import java.util.Optional;
import java.util.OptionalLong;
import org.jspecify.annotations.Nullable;

/**
 * The directory of the export at which a mount's paths begin. It is held open, so that the mount
 * follows it when it is moved.
 */
public final class MountRoot implements Held {
  /** The export's own root. */
  public static final MountRoot WHOLE = new MountRoot(0, null, RemotePath.ROOT, RemotePath.ROOT);

  private final long id;
  private final @Nullable Fd directory;
  private final RemotePath limit;
  private volatile RemotePath path;
  private volatile String whyNoLeases = "";
  private volatile OptionalLong export = OptionalLong.empty();
  private volatile Reply.@Nullable Space space;

  /** Takes over the descriptor. */
  public MountRoot(long id, @Nullable Fd directory, RemotePath path, RemotePath limit) {
    this.id = id;
    this.directory = directory;
    this.path = path;
    this.limit = limit;
  }

  public boolean isWhole() {
    return directory == null;
  }

  public long id() {
    return id;
  }

  /** Where it was last seen. */
  public RemotePath path() {
    return path;
  }

  /** The path outside which the mount's key reaches nothing. */
  public RemotePath limit() {
    return limit;
  }

  /** Not for the export's own root. */
  public Fd directory() {
    return requireNonNull(directory);
  }

  /** The room on its disk as last measured; null for the export's own root. */
  public Reply.@Nullable Space space() {
    return space;
  }

  public void measured(Reply.Space now) {
    space = now;
  }

  /** The id under which its mount knows it, if that is the id of another machine's server. */
  public OptionalLong export() {
    return export;
  }

  public void knownAs(long id) {
    export = OptionalLong.of(id);
  }

  /** Empty if the directory can be leased. */
  public String whyNoLeases() {
    return whyNoLeases;
  }

  public MountRoot withoutLeases(Optional<String> why) {
    whyNoLeases = why.orElse("");
    return this;
  }

  public void movedTo(RemotePath now) {
    path = now;
  }

  @Override
  public void close() {
    if (directory != null) {
      directory.close();
    }
  }
}
