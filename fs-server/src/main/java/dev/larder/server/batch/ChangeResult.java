package dev.larder.server.batch;

import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.server.export.Item;
import org.jspecify.annotations.Nullable;

/**
 * What has become of a change that was not refused.
 *
 * @param id the file that its key now means, or 0
 * @param path of the conflict copy, if there is one
 */
record ChangeResult(
    long id,
    Version version,
    Reply.@Nullable Deviation deviation,
    String reason,
    @Nullable RemotePath path) {
  static ChangeResult applied(long id, Version version) {
    return new ChangeResult(id, version, null, "", null);
  }

  static ChangeResult yielded(long id, Judge.Finding found) {
    return new ChangeResult(id, Version.NONE, Reply.Deviation.YIELDED, found.reason, null);
  }

  /** The file has this name, which makes it a conflict copy unless it is the wanted one. */
  static ChangeResult named(long id, Version version, Item directory, Name name, Name wanted) {
    return name.equals(wanted)
        ? applied(id, version)
        : new ChangeResult(
            id,
            version,
            Reply.Deviation.CONFLICT,
            "someone else's change keeps the name",
            directory.path().child(name));
  }

  ChangeResult withVersion(Version known) {
    return new ChangeResult(id, known, deviation, reason, path);
  }
}
