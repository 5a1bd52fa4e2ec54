package dev.larder.cli.ssh;

/** How a login ended, as the host sees it. */
enum Outcome {
  ACCEPTED,
  /** This machine has no way to the host, which therefore saw nothing. */
  NO_ROUTE,
  UNANSWERED,
  REFUSED,
  /** The host let the user in, but cannot serve. */
  UNUSABLE;

  /** The pause before the next login, if so many earlier ones in a row have ended in this way. */
  long pauseMillis(int repeats) {
    long[] pauses =
        switch (this) {
          case ACCEPTED -> new long[] {0};
          case NO_ROUTE -> new long[] {250, 500, 1000, 2000};
          case UNANSWERED -> new long[] {3000, 7000, 10_000};
          case REFUSED -> new long[] {15_000, 120_000, 300_000};
          case UNUSABLE -> new long[] {10_000, 30_000, 120_000, 300_000};
        };
    return pauses[Math.min(repeats, pauses.length - 1)];
  }
}
