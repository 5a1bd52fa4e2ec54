package dev.larder.protocol;

import java.util.List;
import java.util.Optional;

/**
 * What the server saw, in a reply or in a notice. Of two facts about one thing, the one with the
 * higher sequence number holds, in whatever order they arrive.
 */
public record Facts(long sequence, List<Attr> attrs, List<Entry> entries) {
  public static final Facts NONE = new Facts(0, List.of(), List.of());

  /**
   * One name in a directory.
   *
   * @param id the file that has the name, or 0 if none does
   */
  public record Entry(long directory, Name name, long id, boolean leased) {}

  public Optional<Attr> attr(long id) {
    for (Attr attr : attrs) {
      if (attr.id() == id) {
        return Optional.of(attr);
      }
    }
    return Optional.empty();
  }

  /** The file that has this name, if these facts know of one. */
  public Optional<Attr> named(long directory, Name name) {
    for (Entry entry : entries) {
      if (entry.directory == directory && entry.name.equals(name)) {
        return attr(entry.id);
      }
    }
    return Optional.empty();
  }
}
