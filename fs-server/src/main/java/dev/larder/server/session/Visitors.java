package dev.larder.server.session;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import org.slf4j.LoggerFactory;

/**
 * Keeps the list of a server's mounts in its state directory, for {@code larder status}. Several
 * servers may share that directory, so each has a file, which is there while it has mounts.
 */
public final class Visitors implements Held {
  /**
   * One mount.
   *
   * @param from such as "at 192.0.2.7" or "over ssh"
   * @param since nanoseconds since 1970
   */
  public record Visitor(
      String key, String from, RemotePath directory, boolean readOnly, long since) {}

  private record Content(int format, List<Visitor> visitors) {}

  private static final int FORMAT = 1;
  private static final String PREFIX = "visitors-";

  /** A list is written again this often, so one that is much older is a dead server's. */
  private static final Duration REFRESH = Duration.ofHours(1);

  private final Path stateDir;
  private final Path file;
  private final Sessions sessions;

  private final Map<Session, Long> arrivals = new HashMap<>();

  private volatile List<Visitor> written = List.of();

  private long writtenAt;

  public Visitors(Path stateDir, Sessions sessions) {
    this.stateDir = stateDir;
    this.sessions = sessions;
    file = fileOf(stateDir, ProcessHandle.current().pid());
  }

  /** The mounts of the server that runs on this machine as this process. */
  public static List<Visitor> of(Path stateDir, long pid) {
    return Sealed.read(Content.class, fileOf(stateDir, pid))
        .filter(content -> content.format == FORMAT)
        .map(Content::visitors)
        .orElse(List.of());
  }

  private static Path fileOf(Path stateDir, long pid) {
    return stateDir.resolve(PREFIX + Posix.bootId() + "-" + pid);
  }

  /**
   * Writes the list if it has changed; a failure waits for the next change. One thread calls it.
   */
  public void update() {
    List<Session> mounts = sessions.all().stream().filter(Session::isMount).toList();
    arrivals.keySet().retainAll(new HashSet<>(mounts));
    List<Visitor> now =
        mounts.stream().map(this::describe).sorted(Comparator.comparing(Visitor::since)).toList();
    if (now.equals(written) && (now.isEmpty() || Posix.now() - writtenAt < REFRESH.toNanos())) {
      return;
    }
    written = now;
    writtenAt = Posix.now();
    if (now.isEmpty()) {
      Disk.delete(file);
    } else {
      Disk.replace(file, Sealed.seal(new Content(FORMAT, now)), false);
    }
    Disk.list(stateDir).stream()
        .filter(name -> name.startsWith(PREFIX))
        .map(stateDir::resolve)
        .filter(other -> StateDir.idleFor(other, REFRESH.multipliedBy(24)))
        .forEach(Disk::delete);
  }

  private synchronized Visitor describe(Session session) {
    return new Visitor(
        session.grant().name(),
        session.address().strip(),
        session.root().path(),
        session.grant().readOnly(),
        arrivals.computeIfAbsent(session, unused -> Posix.now() - session.ageMillis() * 1_000_000));
  }

  @Override
  public void close() {
    if (!written.isEmpty()) {
      try {
        Disk.delete(file);
      } catch (FsException fencedOrGone) {
        LoggerFactory.getLogger(Visitors.class).debug(fencedOrGone.getMessage());
      }
    }
  }
}
