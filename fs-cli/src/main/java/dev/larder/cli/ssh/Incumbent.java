package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Build;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * The user's server that runs on this host, as a relay or another server finds it. All of them work
 * in one directory. A server's build is in its environment, which unlike a file needs no room.
 */
public final class Incumbent {
  /** The earliest builds do not set it. */
  static final String BUILD_VARIABLE = "LARDER_BUILD";

  private static final Pattern BUILD = Pattern.compile("(?:^|\0)" + BUILD_VARIABLE + "=([^\0]*)");
  private static final long POLL_MILLIS = 10;

  /** An orderly end takes five seconds at most, and the next server completes what is cut short. */
  private static final long END_MILLIS = 8000;

  private Incumbent() {}

  /** The running server, if its build is older than this one. */
  static Optional<ProcessHandle> older() {
    return ProcessHandle.allProcesses()
        .filter(Incumbent::isServer)
        .filter(Incumbent::isOlder)
        .findFirst();
  }

  private static boolean isOlder(ProcessHandle server) {
    try {
      Matcher build = BUILD.matcher(Files.readString(entry(server, "environ"), ISO_8859_1));
      return !build.find() || Build.compare(build.group(1), Build.NAME) < 0;
    } catch (IOException gone) {
      return false;
    }
  }

  /** Ends an older server, and returns whether there was one. Its mounts wait for the next. */
  public static boolean endIfOlder() throws InterruptedException {
    Optional<ProcessHandle> server = older();
    if (server.isPresent()) {
      server.get().destroy();
      if (!awaitEnd(server.get())) {
        server.get().destroyForcibly();
        awaitEnd(server.get());
      }
    }
    return server.isPresent();
  }

  private static boolean awaitEnd(ProcessHandle server) throws InterruptedException {
    for (long waited = 0; waited < END_MILLIS && holdsFiles(server); waited += POLL_MILLIS) {
      Thread.sleep(POLL_MILLIS);
    }
    return !holdsFiles(server);
  }

  // A process that no one reaps stays alive, with one thread and no files.
  private static boolean holdsFiles(ProcessHandle server) {
    String[] threads = entry(server, "task").toFile().list();
    return server.isAlive() && threads != null && (threads.length > 1 || isServer(server));
  }

  static boolean isServer(ProcessHandle process) {
    try {
      // The links come first, since another program may hang on a dead mount.
      return process.pid() != ProcessHandle.current().pid()
          && Files.readSymbolicLink(entry(process, "cwd"))
              .equals(Files.readSymbolicLink(Path.of("/proc/self/cwd")))
          && Files.readString(entry(process, "cmdline"), ISO_8859_1)
              .contains("/larder.jar\0ssh-server\0")
          && Files.isSameFile(entry(process, "cwd"), Path.of("."));
    } catch (IOException goneOrAnothers) {
      return false;
    }
  }

  private static Path entry(ProcessHandle process, String name) {
    return Path.of("/proc", Long.toString(process.pid()), name);
  }
}
