package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.WriteBackReport;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.Terminal;
import java.io.IOException;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * What commands do with a mount's journal. They ask only if the status shows cause, so a mount that
 * is older than write-back gets no request that it does not know.
 */
final class PendingChanges {
  /** A git directory, and a branch in it. */
  private static final Pattern BRANCH =
      Pattern.compile("(.*\\.git(?:/modules/.+?)?)/refs/heads/(.+)");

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
                + " still to deal with; see 'larder resolve'");
      }
    }
  }

  static String describe(WriteBackReport.Conflict conflict) {
    Matcher branch = BRANCH.matcher(conflict.copy());
    if (branch.matches() && conflict.path().startsWith(branch.group(1))) {
      String ref = conflict.path().substring(branch.group(1).length());
      return branch.group(1)
          + " was also changed elsewhere; your "
          + ref.replaceFirst("^/(refs/heads/)?", "")
          + " is now the branch "
          + branch.group(2);
    }
    return conflict.path()
        + " was also changed elsewhere; "
        + (conflict.copy().isEmpty()
            ? "your change gave way"
            : "your version is " + conflict.copy());
  }
}
