package dev.larder.cli;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.protocol.sys.Posix;
import java.io.File;
import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.List;

/**
 * Sends a mount to the background. A JVM cannot fork, so the process that the user started runs the
 * same command again as its child. It relays what the child prints, and ends when the child fails
 * or sends {@link #READY}. The child never holds the user's terminal or pipes.
 */
public final class Background {
  /** No message holds this byte, because no argument or path can. */
  private static final int READY = 0;

  private Background() {}

  /** Whether this process is the child, which stays behind to run the mount. */
  public static boolean isChild() {
    return System.getenv(UserPaths.STARTED_IN) != null;
  }

  /** In the child: leaves the terminal's session and lets the parent exit with success. */
  public static void detach() {
    Posix.setsid();
    System.out.write(READY);
    System.out.flush();
  }

  static boolean isWantedFor(String[] arguments) {
    if (arguments.length == 0 || !arguments[0].equals("mount") || isChild()) {
      return false;
    }
    for (String argument : arguments) {
      switch (argument) {
        case "--foreground", "-f", "--help", "-h" -> {
          return false;
        }
        case "--" -> {
          return true;
        }
        default -> {
          if (argument.length() > 2 && argument.matches("-v*[fh][fhv]*")) {
            return false;
          }
        }
      }
    }
    return true;
  }

  /** In the parent: returns the exit code once the mount is usable or has failed. */
  static int start(String[] arguments) {
    try {
      Process child = spawn(arguments);
      // A parent that is stopped while it waits must not leave a mount to appear later.
      Thread stopChild = new Thread(new Stop(child));
      Runtime.getRuntime().addShutdownHook(stopChild);
      InputStream output = child.getInputStream();
      int next = output.read();
      for (; next != READY && next != -1; next = output.read()) {
        System.err.write(next);
      }
      System.err.flush();
      // Halting skips the hook, and the JVM's wait for threads that are in native code.
      Runtime.getRuntime().halt(next == READY ? 0 : child.waitFor());
      return 0;
    } catch (IOException | InterruptedException e) {
      System.err.println("larder: cannot go to the background (" + e + "); use --foreground");
      return 1;
    }
  }

  private static Process spawn(String[] arguments) throws IOException {
    String launcher = System.getProperty("larder.launcher");
    if (launcher == null) {
      throw new IOException("not started by bin/larder");
    }
    List<String> command = new ArrayList<>();
    command.add(NativeText.forProcess(launcher));
    for (String argument : arguments) {
      command.add(NativeText.forProcess(argument));
    }
    // The child runs in the root directory, so that it keeps no other filesystem busy.
    ProcessBuilder builder = new ProcessBuilder(command).directory(new File("/"));
    String here = NativeText.text(UserPaths.workingDirectory());
    builder.environment().put(UserPaths.STARTED_IN, NativeText.forProcess(here));
    return builder.redirectInput(new File("/dev/null")).redirectErrorStream(true).start();
  }

  /** A class, because the first lambda would cost the parent a fifth of its time. */
  private record Stop(Process child) implements Runnable {
    @Override
    public void run() {
      child.destroy();
    }
  }
}
