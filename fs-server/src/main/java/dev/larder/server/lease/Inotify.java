package dev.larder.server.lease;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.support.ServerLimits;
import java.io.BufferedReader;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The kernel's reports of changes in watched directories and files. */
public final class Inotify implements Held {
  /**
   * @param name null for an event on the watched inode itself
   * @param end its place in the stream of all events, as {@link #position} counts
   */
  record Event(int watch, int mask, int cookie, @Nullable Name name, long end) {
    Event(int watch, int mask, int cookie, @Nullable Name name) {
      this(watch, mask, cookie, name, Long.MAX_VALUE);
    }

    /** Whether all that it stands for had happened when the stream had this position. */
    boolean precedes(long position) {
      // The kernel merges an event into the last one if they are equal, as two of these cannot be.
      // Two moves can, since it does not compare their cookies.
      return end < position || (end == position && is(CREATE | DELETE));
    }

    boolean is(int flag) {
      return (mask & flag) != 0;
    }
  }

  static final int MODIFY = 0x2;
  static final int ATTRIB = 0x4;
  static final int CLOSE_WRITE = 0x8;
  static final int MOVED_FROM = 0x40;
  static final int MOVED_TO = 0x80;
  static final int CREATE = 0x100;
  static final int DELETE = 0x200;
  static final int OVERFLOW = 0x4000;
  static final int WATCH_REMOVED = 0x8000;

  private static final int CHANGES =
      MODIFY | ATTRIB | CLOSE_WRITE | MOVED_FROM | MOVED_TO | CREATE | DELETE;

  private static final int SKIP_UNLINKED = 0x4000000;
  private static final int USUAL_LIMIT = 8192;
  private static final short POLLIN = 1;
  private static final int EVENT_HEADER = 16;
  private static final int LONGEST_EVENT = EVENT_HEADER + 4096;
  private static final long FIONREAD = 0x541b;

  private final int fd = Posix.C.inotify_init1(Posix.O_NONBLOCK | Posix.O_CLOEXEC);
  private final ByteBuffer buffer = Posix.struct(64 * 1024);

  @GuardedBy("this")
  private long bytesRead;

  /** How many of the user's watches this server may take. Their other programs need some too. */
  static int share() {
    // The second is that of this user namespace.
    long limit =
        Math.min(
            setting("/proc/sys/fs/inotify/max_user_watches"),
            setting("/proc/sys/user/max_inotify_watches"));
    return (int)
        ((limit == Long.MAX_VALUE ? USUAL_LIMIT : limit) * ServerLimits.WATCH_PERCENT / 100);
  }

  private static long setting(String file) {
    try (BufferedReader in = Files.newBufferedReader(Path.of(file))) {
      return Long.parseLong(in.readLine());
    } catch (IOException | NumberFormatException hidden) {
      return Long.MAX_VALUE;
    }
  }

  boolean isOpen() {
    return fd >= 0;
  }

  /** Returns the watch's number, or a negative one if the kernel will not watch this. */
  int watch(Fd inode) {
    return Posix.C.inotify_add_watch(fd, inode.self(), CHANGES | SKIP_UNLINKED);
  }

  void unwatch(int watch) {
    Posix.C.inotify_rm_watch(fd, watch);
  }

  /** Returns whether there are events. */
  boolean await(int millis) {
    return Posix.C.poll(Posix.struct(8).putInt(fd).putShort(POLLIN).array(), 1, millis) > 0;
  }

  /** The bytes of all events so far, read or not. It is never too high. */
  synchronized long position() {
    ByteBuffer waiting = Posix.struct(Integer.BYTES);
    return bytesRead + (Posix.C.ioctl(fd, FIONREAD, waiting.array()) == 0 ? waiting.getInt(0) : 0);
  }

  /** The position of the last event that has been drained. */
  synchronized long drained() {
    return bytesRead;
  }

  /** The events that wait now, up to about {@code limit}. */
  synchronized List<Event> drain(int limit) {
    List<Event> events = new ArrayList<>();
    // A read that leaves room for another event has emptied the queue.
    for (long length = Long.MAX_VALUE;
        events.size() < limit && length > buffer.capacity() - LONGEST_EVENT; ) {
      length = Posix.C.read(fd, buffer.array(), buffer.capacity());
      for (int at = 0; at < length; at += EVENT_HEADER + buffer.getInt(at + 12)) {
        Name name =
            buffer.getInt(at + 12) == 0
                ? null
                : Name.of(Posix.untilNul(buffer.array(), at + EVENT_HEADER));
        bytesRead += EVENT_HEADER + buffer.getInt(at + 12);
        events.add(
            new Event(
                buffer.getInt(at), buffer.getInt(at + 4), buffer.getInt(at + 8), name, bytesRead));
      }
    }
    return events;
  }

  @Override
  public void close() {
    Posix.C.close(fd);
  }
}
