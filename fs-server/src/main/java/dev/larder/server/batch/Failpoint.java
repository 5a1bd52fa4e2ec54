package dev.larder.server.batch;

import dev.larder.protocol.journal.Change;

/** Lets a simulation in this JVM follow the server through a batch, and fail it at any change. */
public final class Failpoint {
  /** Runs on the thread that applies the batch. */
  public interface Listener {
    /** An {@code FsException} from here refuses the change. */
    default void beforeChange(Change change) {}

    /** The export has the change, and the ledger does not yet. */
    default void afterChange(Change change) {}

    /** The batch has ended, with an answer or an error. */
    default void afterBatch() {}
  }

  public static final Listener NONE = new Listener() {};

  private static volatile Listener listener = NONE;

  private Failpoint() {}

  public static void listen(Listener next) {
    listener = next;
  }

  static Listener listener() {
    return listener;
  }
}
