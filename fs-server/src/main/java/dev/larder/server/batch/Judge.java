package dev.larder.server.batch;

/**
 * The rules for a change that meets someone else's. They touch nothing: the classes that apply a
 * batch look at the export, ask here, and carry out the verdict. A change is judged for each thing
 * that it depends on: its file, the name that it gives, and that name's directory.
 */
final class Judge {
  /** What the mount did to the thing that is being judged. */
  enum Action {
    /** Made a name in the directory. */
    ADD_NAME,
    /** Gave the name to a new file, directory or symlink. */
    CREATE,
    /** Gave the name to an editor's lock or swap file. */
    CREATE_LOCK,
    /** Gave the name to content that it had just written, under that name or another. */
    SAVE,
    /** Renamed a file to the name. */
    RENAME_TO,
    /** Linked a file as the name. */
    LINK_TO,
    WRITE,
    APPEND,
    SET_ATTRS,
    REMOVE,
    /** Renamed or linked the file. */
    MOVE
  }

  /** What the export has there now. */
  enum Finding {
    UNCHANGED(""),
    /** Another version, or another file, with the content that the mount began from. */
    TOUCHED(""),
    /** The mount made it and so did someone else, of which the mount had not heard. */
    SHARED("someone else has made it too"),
    EDITED("someone else has changed the file"),
    /** Edited, and the mount has given the file another name since it last saw it. */
    EDITED_AND_LINKED("someone else has changed the file"),
    /** The name is free because the mount has moved an edited file away, unaware of the edit. */
    EDITED_AND_MOVED_ASIDE("someone else has changed the file"),
    /** The content or symlink target that the mount has; for a directory, any directory. */
    EQUAL("someone else has made the same change"),
    /** The name already leads to the file that was to get it. */
    ITSELF("someone else has made the same change"),
    OTHER_FILE("another file has the name now"),
    ABSENT("someone else has removed the file"),
    /** Absent, and the mount had it cached. */
    ABSENT_BUT_CACHED("someone else has removed the file"),
    MOVED("someone else has moved the file"),
    /** Renamed to a backup, with a new file under its name. */
    SAVED_ANEW("someone else has changed the file"),
    NOT_EMPTY("someone else has files in the directory"),
    CONTAINS_TARGET("someone else has moved the target into the directory");

    /** What people are told if the change gives way. */
    final String reason;

    Finding(String reason) {
      this.reason = reason;
    }
  }

  /** What becomes of the change. */
  enum Verdict {
    APPLY,
    APPLY_WITHOUT_TIMES,
    APPEND_TO_THEIRS,
    ALREADY_DONE,
    /** Theirs keeps the name, and ours is a conflict copy. */
    COPY,
    /** Theirs gets its name back, so that ours meets it there. */
    MOVE_THEIRS_BACK,
    /** The change is made at the name that someone else has given the file. */
    FOLLOW,
    /** Ours is taken apart from theirs, and the change is made to ours. */
    SEPARATE,
    /** What was deleted is made again. */
    BRING_BACK,
    /** The change is left out, and reported. */
    YIELD;

    /** For a caller that has no way to carry this out. */
    IllegalStateException unsupported() {
      return new IllegalStateException("cannot carry out " + this + " here");
    }
  }

  private Judge() {}

  static Verdict of(Action action, Finding found) {
    if (found == Finding.TOUCHED) {
      return of(action, Finding.UNCHANGED);
    }
    return switch (action) {
      case ADD_NAME -> found == Finding.ABSENT ? Verdict.BRING_BACK : Verdict.APPLY;
      case SAVE ->
          switch (found) {
            case EDITED_AND_MOVED_ASIDE -> Verdict.MOVE_THEIRS_BACK;
            case MOVED -> Verdict.FOLLOW;
            default -> Verdict.APPLY;
          };
      case CREATE_LOCK -> found == Finding.EQUAL ? Verdict.COPY : of(Action.CREATE, found);
      case CREATE ->
          switch (found) {
            case ABSENT, UNCHANGED, EDITED_AND_MOVED_ASIDE -> Verdict.APPLY;
            case EQUAL -> Verdict.ALREADY_DONE;
            default -> Verdict.COPY;
          };
      case RENAME_TO ->
          switch (found) {
            case ABSENT, UNCHANGED, EQUAL, EDITED_AND_MOVED_ASIDE -> Verdict.APPLY;
            case ITSELF -> Verdict.ALREADY_DONE;
            default -> Verdict.COPY;
          };
      case LINK_TO ->
          switch (found) {
            case ABSENT, EDITED_AND_MOVED_ASIDE -> Verdict.APPLY;
            case ITSELF -> Verdict.ALREADY_DONE;
            default -> Verdict.COPY;
          };
      case WRITE, APPEND ->
          switch (found) {
            case UNCHANGED -> Verdict.APPLY;
            case EQUAL -> Verdict.ALREADY_DONE;
            case ABSENT -> Verdict.BRING_BACK;
            case MOVED -> Verdict.FOLLOW;
            case SHARED -> Verdict.COPY;
            default -> action == Action.APPEND ? Verdict.APPEND_TO_THEIRS : Verdict.COPY;
          };
      case SET_ATTRS ->
          switch (found) {
            case UNCHANGED -> Verdict.APPLY;
            case ABSENT -> Verdict.YIELD;
            default -> Verdict.APPLY_WITHOUT_TIMES;
          };
      case REMOVE ->
          switch (found) {
            case UNCHANGED, EDITED_AND_LINKED -> Verdict.APPLY;
            case ABSENT, SHARED -> Verdict.ALREADY_DONE;
            default -> Verdict.YIELD;
          };
      case MOVE ->
          switch (found) {
            case UNCHANGED, EDITED -> Verdict.APPLY;
            case SHARED -> Verdict.SEPARATE;
            case ABSENT_BUT_CACHED -> Verdict.BRING_BACK;
            default -> Verdict.YIELD;
          };
    };
  }
}
