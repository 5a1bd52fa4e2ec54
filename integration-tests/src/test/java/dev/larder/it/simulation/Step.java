package dev.larder.it.simulation;

import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * One line of a trace, such as {@code A CALL 0 RENAME a b}. Any list of steps can be replayed: one
 * that does not fit the world as it then is does nothing.
 *
 * @param actor a machine's name, or {@link #EXPORT}
 * @param number for a fault, the moment of the server's work at which it strikes, where each change
 *     has one before it and one after it; 0 is before anything is sent
 */
record Step(String actor, Verb verb, int number, @Nullable Call call) {
  /** The actor who edits the export directly. */
  static final String EXPORT = "export";

  enum Verb {
    /** Sets the most changes in a batch, for all mounts. */
    LIMIT,
    /** Lets so many milliseconds pass. */
    PASS,
    CALL,
    /** A writer opens the call's file before it, and appends after it. */
    CALL_WHILE_OPEN,
    /** The link is cut in place of one of the next reads from it. */
    CALL_LOSING_REPLY,
    /** Reads what the last call has reached. */
    READ_BACK,
    READ_ALL,
    KEEP_OPEN,
    FORGET_NODES,
    SEND_BATCH,
    COMPACT,
    LOCK,
    UNLOCK,
    /** In the next fault, another mount starts to read before the victim is back. */
    WATCH,
    CUT,
    KILL,
    POWER_LOSS,
    LAPSE,
    SERVER_RESTART,
    SERVER_DIES,
    BOTH_DIE,
    /** The server refuses all content until the journal has been through once. */
    FULL_DISK,
    /** The mount is away, and others carry on, until it returns. */
    LEAVE,
    RETURN,
    RETURN_AFTER_KILL,
    RETURN_LOSING_REPLY,
    RETURN_AND_DIE,
    RETURN_AND_SERVER_DIES,
    /** Everyone returns and syncs, and all must agree. */
    SETTLE
  }

  static final List<Verb> RETURNS =
      List.of(
          Verb.RETURN,
          Verb.RETURN_AFTER_KILL,
          Verb.RETURN_LOSING_REPLY,
          Verb.RETURN_AND_DIE,
          Verb.RETURN_AND_SERVER_DIES);

  Step(String actor, Verb verb, int number) {
    this(actor, verb, number, null);
  }

  static Step parse(String line) {
    String[] words = line.strip().split(" ", 4);
    Call call = words.length > 3 ? Call.parse(words[3]) : null;
    return new Step(words[0], Verb.valueOf(words[1]), Integer.parseInt(words[2]), call);
  }

  @Override
  public String toString() {
    return (actor + " " + verb + " " + number + (call == null ? "" : " " + call)).strip();
  }
}
