package dev.larder.server.archive;

/**
 * One change in the log. Its components and the enums' order are a stored format. An event is
 * written before its change is certain, so after a crash that may never have been made.
 *
 * @param time by the server's clock; no two events have the same
 * @param path in the form of {@link EventPaths}
 * @param other a second path, or the target of a symlink that loses its name
 * @param parent the times, before the change, of the directory that has {@code path}
 * @param otherParent those of the directory that has {@code other}
 */
public record Event(
    long time,
    Kind kind,
    String author,
    String path,
    String other,
    FileState before,
    FileState after,
    Times parent,
    Times otherParent,
    Saved saved) {
  /** What happened to the path. */
  public enum Kind {
    /** It was made. {@code before} is the file that it replaced, if any. */
    ADDED,
    /** It became a further name of the file at {@code other}. */
    LINKED,
    REMOVED,
    /** It was removed so that the next event could give it to another file. */
    REPLACED,
    /** It was renamed to {@code other}. */
    MOVED,
    /** It changed places with {@code other}, whose file is {@code after}. */
    EXCHANGED,
    OVERWRITTEN,
    ATTRIBUTES,
    /** The content never had the path: it lost a conflict with the file that has. */
    LOSER,
    /** Changes at or below it, up to this time, are missing from the log. */
    GAP,
    /** Takes back the event of this time, whose change failed. */
    CANCELLED
  }

  /** Where the content from before the change was put. It may have been dropped since. */
  public enum Saved {
    NOTHING,
    /** Nowhere, since this is one of a database's many commits. */
    COMMIT,
    /** In a plain file. */
    FILE,
    /** In an undo record that has all of it. */
    WHOLE_UNDO,
    /** In an undo record, to be laid over the next version. */
    UNDO,
    /** It is the start of the next version. */
    PREFIX,
    /** It still has the name {@code other}. */
    OTHER_NAME,
    /** For a rename: with the event before it, which has freed the new name. */
    REPLACING
  }

  /** A directory's times, and whether its names were changed directly since its last event. */
  public record Times(long mtime, long ctime, boolean isDisturbed) {
    static final Times UNKNOWN = new Times(0, 0, false);
  }

  static Event of(long time, Kind kind, String author, String path) {
    FileState none = FileState.UNKNOWN;
    return new Event(
        time, kind, author, path, "", none, none, Times.UNKNOWN, Times.UNKNOWN, Saved.NOTHING);
  }

  Event between(FileState from, FileState to) {
    return new Event(time, kind, author, path, other, from, to, parent, otherParent, saved);
  }

  Event in(Times directory) {
    return new Event(time, kind, author, path, other, before, after, directory, otherParent, saved);
  }

  Event with(String second, Times directory) {
    return new Event(time, kind, author, path, second, before, after, parent, directory, saved);
  }

  Event savedAs(Saved how) {
    return new Event(time, kind, author, path, other, before, after, parent, otherParent, how);
  }

  boolean hasFile() {
    return saved == Saved.FILE || saved == Saved.WHOLE_UNDO || saved == Saved.UNDO;
  }

  /** Whether {@code other} is a path. */
  boolean hasTwoPaths() {
    return kind == Kind.MOVED
        || kind == Kind.EXCHANGED
        || kind == Kind.LINKED
        || saved == Saved.OTHER_NAME;
  }
}
