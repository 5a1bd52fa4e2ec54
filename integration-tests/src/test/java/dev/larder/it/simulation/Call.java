package dev.larder.it.simulation;

import java.util.List;

/**
 * What a program does in one step. It is always valid in the tree that it was made for.
 *
 * @param argument a piece's label, the new name, a symlink's target or an octal mode
 */
record Call(Kind kind, String path, String argument) {
  enum Kind {
    CREATE,
    REPLACE,
    /** Overwrites the first piece in place. */
    PATCH,
    APPEND,
    APPEND_AND_SYNC,
    MKDIR,
    SYMLINK,
    LINK,
    RENAME,
    UNLINK,
    RMDIR,
    CHMOD,
    SYNC_DIRECTORY
  }

  static Call parse(String text) {
    String[] words = (text + " ").split(" ", 3);
    return new Call(Kind.valueOf(words[0]), words[1], words.length > 2 ? words[2].strip() : "");
  }

  boolean syncs() {
    return kind == Kind.APPEND_AND_SYNC || kind == Kind.SYNC_DIRECTORY;
  }

  List<String> paths() {
    return kind == Kind.SYNC_DIRECTORY
        ? List.of()
        : kind == Kind.LINK || kind == Kind.RENAME ? List.of(path, argument) : List.of(path);
  }

  int mode() {
    return Integer.parseInt(argument, 8);
  }

  @Override
  public String toString() {
    return kind + " " + path + " " + argument;
  }
}
