package dev.larder.cli.control;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.List;

/** What a mount's control socket remembers from one command to the next. */
final class ControlState {
  @GuardedBy("this")
  private List<WriteBackReport.Conflict> named = List.of();

  private volatile boolean closing;

  /** Those of the mount's latest conflicts that the last call did not see. */
  synchronized List<WriteBackReport.Conflict> newAmong(List<WriteBackReport.Conflict> latest) {
    List<WriteBackReport.Conflict> before = named;
    named = latest;
    return latest.stream().filter(conflict -> !before.contains(conflict)).toList();
  }

  void beginClosing() {
    closing = true;
  }

  boolean isClosing() {
    return closing;
  }
}
