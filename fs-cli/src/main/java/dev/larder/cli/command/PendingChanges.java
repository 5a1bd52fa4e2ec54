package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.WriteBackReport;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.Terminal;
import java.io.IOException;

/**
 * What commands do with a mount's journal. They ask only if the status shows cause, so a mount that
 * is older than write-back gets no request that it does not know.
 */
final class PendingChanges {
  private PendingChanges() {}

  /** "3 changes (1.0 MiB)". */
  static String describe(WriteBackReport journal) {
    return Terminal.count(journal.pendingChanges(), "change")
        + " ("
        + Sizes.format(journal.pendingBytes())
        + ")";
  }

  /** Returns when the server has them, or throws the cause. */
  static void send(ControlClient control, WriteBackReport journal) throws IOException {
    if (journal.pendingChanges() > 0) {
      try (ProgressMeter meter = new ProgressMeter("changes")) {
        control.fetch(Operation.SYNC, new byte[0], meter);
      }
    }
  }

  /** Names the conflict copies that no sync or unmount has named yet. */
  static void sayNewConflicts(ControlClient control, WriteBackReport journal) throws IOException {
    if (!journal.conflicts().isEmpty()) {
      WriteBackReport.Conflict[] news =
          control.call(Operation.NEW_CONFLICTS, WriteBackReport.Conflict[].class);
      for (WriteBackReport.Conflict conflict : news) {
        Terminal.say("Conflict: " + describe(conflict));
      }
      int earlier = journal.conflicts().size() - news.length;
      if (earlier > 0) {
        Terminal.say(
            Terminal.count(earlier, "earlier conflict")
                + " still to deal with; see 'larder recover'");
      }
    }
  }

  static String describe(WriteBackReport.Conflict conflict) {
    return conflict.path()
        + " was also changed elsewhere; "
        + (conflict.copy().isEmpty()
            ? "your change gave way"
            : "your version is " + conflict.copy());
  }
}
