package dev.larder.proxy;

import dev.larder.protocol.Mode;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.proxy.journal.Inventory;
import java.time.Instant;
import java.util.Locale;
import java.util.Optional;
import java.util.OptionalLong;

/**
 * A change that the server does not have yet.
 *
 * @param action what it does, in a word
 * @param from the former name of what is renamed or linked
 * @param size of the file, if the change has content
 */
public record PendingChange(
    String action,
    RemotePath path,
    Optional<RemotePath> from,
    OptionalLong size,
    Instant time,
    String state) {
  static PendingChange of(Inventory.Waiting waiting) {
    Change change = waiting.change();
    return new PendingChange(
        actionOf(change),
        change.newPlace().path(),
        Optional.of(change.place().path()).filter(path -> change.isMove()),
        waiting.size() < 0 ? OptionalLong.empty() : OptionalLong.of(waiting.size()),
        Instant.EPOCH.plusNanos(change.time()),
        waiting.state().name().toLowerCase(Locale.ROOT));
  }

  private static String actionOf(Change change) {
    return switch (change.kind()) {
      case CREATE ->
          Mode.is(change.mode(), Mode.DIRECTORY)
              ? "mkdir"
              : Mode.is(change.mode(), Mode.SYMLINK)
                  ? "symlink"
                  : change.replaced().key() == 0 ? "create" : "write";
      case WRITE -> "write";
      case SET_ATTRS, SET_XATTR -> "attributes";
      case LINK -> "link";
      case REMOVE -> "delete";
      case RENAME -> "rename";
    };
  }
}
