package dev.larder.it.history;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Shell;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.HistoryReply;
import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import org.jspecify.annotations.Nullable;

/** What the commands ask of a mount, without the cost of starting a JVM. */
public record Past(Mount mount) {
  private static final long TICK_NANOS = 20_000_000;

  /** Names, types, modes, links, mtimes, targets and content. */
  public static String treeOf(Shell shell, Path top) {
    return shell
        .with("TOP", top)
        .ok(
            """
            cd "$TOP"
            { find . -type d -printf '%p %y %m %T@\\n' -o -printf '%p %y %m %n %s %T@ %l\\n'
              find . -type f -exec cksum {} +; } | sort
            """);
  }

  /** A moment after all that this mount has done, and before the file times of all that follows. */
  public long moment() {
    versions("no such file");
    long now = Posix.now();
    // The kernel's clock for files lags by up to a tick.
    while (Posix.now() < now + TICK_NANOS) {
      Threads.sleep(1);
    }
    return now;
  }

  public List<HistoryReply.OldVersion> versions(String path) {
    return list(path).entries();
  }

  public HistoryReply.VersionList list(String path) {
    return ask(new HistoryRequest.ListVersions(pathOf(path), Long.MAX_VALUE));
  }

  /** The text of each kept version of a file, newest first. */
  public List<String> texts(String path) {
    return versions(path).stream().filter(HistoryReply.OldVersion::isKept).map(this::text).toList();
  }

  public String text(HistoryReply.OldVersion entry) {
    return new String(ask(new HistoryRequest.ReadVersion(entry.time(), 0)).data(), UTF_8).strip();
  }

  public HistoryReply.Restored restore(String path, long time) {
    return restore(path, time, null, false, false);
  }

  public HistoryReply.Restored restore(
      String path, long time, @Nullable String to, boolean dryRun, boolean force) {
    return ask(
        new HistoryRequest.Restore(
            ThreadLocalRandom.current().nextLong(),
            pathOf(path),
            time,
            false,
            Optional.ofNullable(to).map(Past::pathOf),
            dryRun,
            force));
  }

  public int purge(String path) {
    return ask(new HistoryRequest.Purge(pathOf(path))).versions();
  }

  public static List<String> problemsOf(HistoryReply.Restored done) {
    return done.problems().stream().map(line -> line.effect() + " " + line.path()).toList();
  }

  private static RemotePath pathOf(String path) {
    return RemotePath.of(path.getBytes(UTF_8));
  }

  private <R extends Reply> R ask(Request<R> request) {
    try {
      return new ControlClient(Mounts.around(mount.dir())).ask(request);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
