package dev.larder.proxy.files.process;

import java.util.Optional;

/**
 * The signals that a thread will get when its call returns. FUSE says only that there is one.
 *
 * @param pending those that are neither blocked nor ignored; signal n is bit n - 1
 * @param caught those that the program has a handler for
 */
public record PendingSignals(long pending, long caught) {
  /** SIGINT, SIGQUIT and SIGTERM. */
  private static final long REQUESTS_TO_END = bit(2) | bit(3) | bit(15);

  /** SIGCHLD, SIGCONT, the four that suspend a program, SIGURG and SIGWINCH. */
  private static final long NEVER_FATAL =
      bit(17) | bit(18) | bit(19) | bit(20) | bit(21) | bit(22) | bit(23) | bit(28);

  /** Empty if {@code /proc} does not show the thread. */
  public static Optional<PendingSignals> of(int thread) {
    return parse(Proc.canName(thread) ? Proc.read(thread + "/status") : "");
  }

  static Optional<PendingSignals> parse(String status) {
    if (Proc.field(status, "SigCgt").isEmpty()) {
      return Optional.empty();
    }
    long sent = mask(status, "SigPnd") | mask(status, "ShdPnd");
    long unheard = mask(status, "SigBlk") | mask(status, "SigIgn");
    return Optional.of(new PendingSignals(sent & ~unheard, mask(status, "SigCgt")));
  }

  /**
   * Whether one of them ends the program. Looking for SIGKILL would not do: the kernel adds it
   * neither for a signal that dumps core, nor for one that arrives while another is pending.
   */
  public boolean areFatal() {
    return (pending & ~caught & ~NEVER_FATAL) != 0;
  }

  /** Whether someone wants the program to end, as with Ctrl-C, even if it handles that itself. */
  public boolean askToEnd() {
    return areFatal() || (pending & REQUESTS_TO_END) != 0;
  }

  private static long mask(String status, String name) {
    return Long.parseUnsignedLong(Proc.field(status, name), 16);
  }

  private static long bit(int signal) {
    return 1L << (signal - 1);
  }
}
