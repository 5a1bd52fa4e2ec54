package dev.larder.it.harness;

/** How much of a repeated trial a test makes. {@code probe.py} has the same for scripts. */
public final class Sample {
  private Sample() {}

  /** The full sample in a run that includes the tests tagged "long", and else the quick one. */
  public static <T> T of(T quick, T full) {
    return "none".equals(System.getenv("EXCLUDED_TAGS")) ? full : quick;
  }
}
