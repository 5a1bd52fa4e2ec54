package dev.larder.cli.ssh;

import static java.util.Collections.nCopies;

import java.util.List;
import java.util.function.LongSupplier;

/**
 * When a mount may log in by itself. By default {@code ufw limit} blocks the sixth connection in 30
 * s, and fail2ban bans at the fifth failure in 10 min. The user's mounts together stay below both,
 * with room for the user's own ssh. Not thread-safe.
 */
final class LoginPace {
  private static final int CONNECTIONS = 4;
  private static final long CONNECTIONS_MILLIS = 32_000;

  /** A host that turns connections away has done so by then. */
  private static final long RESULT_MILLIS = 1000;

  private static final int FAILURES = 3;
  private static final long FAILURES_MILLIS = 610_000;

  private final LoginLog log;
  private final LongSupplier wallClock;
  private Outcome last = Outcome.ACCEPTED;
  private int repeats;
  private long lastEnded;
  private long lastBegun;
  private boolean isOnNewNetwork;

  LoginPace(LoginLog log, LongSupplier wallClock) {
    this.log = log;
    this.wallClock = wallClock;
  }

  /** Counts a connection and returns 0 if one may be made now; else returns how long until then. */
  long tryBegin() {
    long now = wallClock.getAsLong();
    long pause = last == Outcome.UNANSWERED ? 0 : last.pauseMillis(repeats);
    // A clock that was set back must not prolong the pause.
    lastEnded = Math.min(lastEnded, now);
    return log.edit(
        events -> {
          forgetOld(events, now);
          long next = untilBelow(events, LoginLog.Kind.CONNECTED, CONNECTIONS, CONNECTIONS_MILLIS);
          if (last == Outcome.REFUSED || endsWithRefusal(events)) {
            next =
                Math.max(
                    next, untilBelow(events, LoginLog.Kind.REFUSED, FAILURES, FAILURES_MILLIS));
          }
          next = Math.max(next, lastEnded + pause);
          next = Math.max(next, isOnNewNetwork ? 0 : afterLastTry(events));
          return next > now ? next - now : count(events, now);
        });
  }

  /** Counts a connection that the user has asked for, and that therefore never waits. */
  void begin() {
    log.edit(events -> count(events, wallClock.getAsLong()));
  }

  private long count(List<LoginLog.Event> events, long now) {
    forgetOld(events, now);
    events.add(new LoginLog.Event(LoginLog.Kind.CONNECTED, now));
    lastBegun = now;
    isOnNewNetwork = false;
    return 0;
  }

  /** {@code failures} is how many a refusal may have put into the host's log. */
  void end(Outcome outcome, int failures) {
    repeats = outcome == last ? repeats + 1 : 0;
    last = outcome;
    lastEnded = wallClock.getAsLong();
    log.edit(
        events -> {
          switch (outcome) {
            case NO_ROUTE -> events.remove(new LoginLog.Event(LoginLog.Kind.CONNECTED, lastBegun));
            case REFUSED ->
                events.addAll(
                    nCopies(failures, new LoginLog.Event(LoginLog.Kind.REFUSED, lastEnded)));
            case ACCEPTED, UNUSABLE ->
                events.add(new LoginLog.Event(LoginLog.Kind.ACCEPTED, lastEnded));
            case UNANSWERED -> events.add(new LoginLog.Event(LoginLog.Kind.UNANSWERED, lastEnded));
          }
          return 0;
        });
  }

  Outcome last() {
    return last;
  }

  /** On another network a host that did not answer may do so at once. */
  void networkChanged() {
    isOnNewNetwork = true;
    lastEnded = last == Outcome.NO_ROUTE ? 0 : lastEnded;
  }

  /** One mount's try tells all whether the host is back, which saves the others' for then. */
  private static long afterLastTry(List<LoginLog.Event> events) {
    long next = 0;
    int unanswered = 0;
    for (LoginLog.Event event : events) {
      switch (event.kind()) {
        case CONNECTED -> next = event.millis() + RESULT_MILLIS;
        case UNANSWERED -> next = event.millis() + Outcome.UNANSWERED.pauseMillis(unanswered++);
        case REFUSED, ACCEPTED -> {
          next = 0;
          unanswered = 0;
        }
      }
    }
    return next;
  }

  private static void forgetOld(List<LoginLog.Event> events, long now) {
    // Another mount may have read the clock a moment after this one.
    events.removeIf(
        event ->
            event.millis() < now - FAILURES_MILLIS || event.millis() > now + CONNECTIONS_MILLIS);
  }

  /** The time from which fewer than {@code most} events of this kind are in the window. */
  private static long untilBelow(
      List<LoginLog.Event> events, LoginLog.Kind kind, int most, long window) {
    List<LoginLog.Event> counted = events.stream().filter(event -> event.kind() == kind).toList();
    return counted.size() < most ? 0 : counted.get(counted.size() - most).millis() + window;
  }

  private static boolean endsWithRefusal(List<LoginLog.Event> events) {
    return events.stream()
        .map(LoginLog.Event::kind)
        .filter(kind -> kind == LoginLog.Kind.REFUSED || kind == LoginLog.Kind.ACCEPTED)
        .reduce((earlier, later) -> later)
        .filter(LoginLog.Kind.REFUSED::equals)
        .isPresent();
  }
}
