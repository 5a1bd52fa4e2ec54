package dev.larder.cli.ssh;

/**
 * For how long a login may be silent at each stage. The time that a user at the terminal takes to
 * answer a question does not count.
 *
 * @param attended whether a user waits for it, who sees its progress and can answer ssh
 * @param greetingMillis until a host greets ssh
 * @param shellMillis from then until the host's shell runs
 * @param laterMillis from then on
 */
public record Patience(boolean attended, long greetingMillis, long shellMillis, long laterMillis) {
  /** The user can end it. */
  public static final Patience OF_USER =
      new Patience(true, Long.MAX_VALUE, Long.MAX_VALUE, Long.MAX_VALUE);

  /** The mount can start from its cache instead. */
  public static final Patience OF_USER_WITH_CACHE = new Patience(true, 4000, 60_000, 60_000);

  /** The mount logs in by itself. */
  public static final Patience OF_MOUNT = new Patience(false, 30_000, 30_000, 30_000);

  /** The mount logs in by itself, and a window may ask the user. */
  static final Patience OF_ASKPASS = new Patience(false, 30_000, 120_000, 120_000);

  /**
   * A shared connection answers at once, unless it is dead and has not noticed, as after a suspend.
   */
  Patience throughMaster() {
    long millis = Math.min(greetingMillis, attended ? 15_000 : 5000);
    return new Patience(attended, millis, millis, laterMillis);
  }
}
