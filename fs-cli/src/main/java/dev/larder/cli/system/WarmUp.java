package dev.larder.cli.system;

import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.Preflight;

/** Binds the C library on a second core while the first reads the command line. */
public final class WarmUp implements Runnable {
  private WarmUp() {}

  public static void start() {
    Thread thread = new Thread(new WarmUp(), "warm-up");
    thread.setDaemon(true);
    // The command meets the same failure, and reports it.
    thread.setUncaughtExceptionHandler((unused, failure) -> {});
    thread.start();
  }

  @Override
  public void run() {
    Preflight.checkArchitecture();
    Posix.getuid();
  }
}
