package dev.larder.cli.run;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Held;
import dev.larder.protocol.sys.Posix;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * The pipes or the terminal of one command on the host. Each stream is used by one thread, and
 * {@link #close} comes when those have ended.
 */
final class StandardStreams implements Held {
  private static final int O_NOCTTY = 0400;
  private static final int F_SETFL = 4;
  private static final long TIOCSWINSZ = 0x5414;
  private static final short POLLIN = 1;
  private static final short POLLOUT = 4;
  private static final int NONE = -1;

  /** More than a terminal or a pipe holds. Whatever follows is from a process left behind. */
  private static final int LAST_BYTES = 1 << 20;

  /** By stream, this side's descriptor. */
  private final int[] own = {NONE, NONE, NONE};

  private final int[] readSinceStop = new int[own.length];
  private final List<ProcessGroup.Stream> forChild = new ArrayList<>();

  @GuardedBy("this")
  private final Set<Integer> open = new HashSet<>();

  /** A pipe whose writing end is closed to end every wait. */
  private final int[] stop;

  private int terminal = NONE;
  private volatile boolean stopped;

  StandardStreams() {
    stop = pipe();
  }

  /** Makes the streams, and returns the child's ends. */
  List<ProcessGroup.Stream> create(Optional<Frames.TerminalSettings> settings) {
    int onTerminal = settings.map(it -> it.showsErrors() ? 3 : 2).orElse(0);
    settings.ifPresent(it -> createTerminal(it.size(), onTerminal));
    for (int stream = onTerminal; stream < own.length; stream++) {
      int[] ends = pipe();
      int childs = stream == Frames.INPUT ? 0 : 1;
      own[stream] = ends[1 - childs];
      Posix.check(Posix.C.fcntl(own[stream], F_SETFL, Posix.O_NONBLOCK), "a pipe");
      forChild.add(new ProcessGroup.Inherited(ends[childs]));
    }
    return forChild;
  }

  private void createTerminal(int size, int streams) {
    int flags = Posix.O_RDWR | O_NOCTTY | Posix.O_CLOEXEC;
    terminal = keep(ProcessCalls.C.posix_openpt(flags | Posix.O_NONBLOCK), "a terminal");
    byte[] name = new byte[64];
    Posix.check(ProcessCalls.C.unlockpt(terminal), "a terminal");
    Posix.check(-ProcessCalls.C.ptsname_r(terminal, name, name.length), "a terminal");
    // While this is open, a command that closes its streams and reopens /dev/tty ends nothing.
    keep(Posix.C.openat(NONE, name, flags, 0), "a terminal");
    resize(size);
    own[Frames.INPUT] = terminal;
    own[Frames.OUTPUT] = terminal;
    for (int stream = 0; stream < streams; stream++) {
      forChild.add(new ProcessGroup.Device(Posix.untilNul(name, 0)));
    }
  }

  private int[] pipe() {
    int[] ends = new int[2];
    Posix.check(ProcessCalls.C.pipe2(ends, Posix.O_CLOEXEC), "a pipe");
    return new int[] {keep(ends[0], "a pipe"), keep(ends[1], "a pipe")};
  }

  private synchronized int keep(int result, String subject) {
    open.add((int) Posix.check(result, subject));
    return result;
  }

  private synchronized void release(int fd) {
    if (open.remove(fd)) {
      Posix.C.close(fd);
    }
  }

  /** Call it once the child has its ends. */
  void handedOver() {
    for (ProcessGroup.Stream stream : forChild) {
      if (stream instanceof ProcessGroup.Inherited end) {
        release(end.fd());
      }
    }
  }

  synchronized void resize(int size) {
    if (open.contains(terminal)) {
      ByteBuffer window = Posix.struct(8).putShort((short) (size >> 16)).putShort((short) size);
      Posix.C.ioctl(terminal, TIOCSWINSZ, window.array());
    }
  }

  /** The next output; null at its end, or once what was there at {@link #stop} has been read. */
  byte @Nullable [] read(int stream) {
    byte[] buffer = new byte[Frames.DATA_BYTES];
    while (own[stream] != NONE && readSinceStop[stream] < LAST_BYTES) {
      boolean isLast = stopped;
      int count = (int) Posix.C.read(own[stream], buffer, buffer.length);
      if (count > 0) {
        readSinceStop[stream] += isLast ? count : 0;
        return Arrays.copyOf(buffer, count);
      } else if (count == 0 || !wouldWait() || isLast) {
        break;
      }
      await(own[stream], POLLIN);
    }
    return null;
  }

  /** Drops the bytes if the command has closed its input, or after {@link #stop}. */
  void write(byte[] input) {
    byte[] rest = input;
    while (rest.length > 0 && own[Frames.INPUT] != NONE && !stopped) {
      int count = (int) Posix.C.write(own[Frames.INPUT], rest, rest.length);
      if (count >= 0) {
        rest = Arrays.copyOfRange(rest, count, rest.length);
      } else if (wouldWait()) {
        await(own[Frames.INPUT], POLLOUT);
      } else {
        return;
      }
    }
  }

  private static boolean wouldWait() {
    return Posix.errno() == Errno.EAGAIN || Posix.errno() == Errno.EINTR;
  }

  private void await(int fd, short event) {
    ByteBuffer descriptors = Posix.struct(16);
    descriptors.putInt(fd).putShort(event).putShort((short) 0).putInt(stop[0]).putShort(POLLIN);
    Posix.C.poll(descriptors.array(), 2, -1);
  }

  /** Closes this side of a pipe. A terminal stays until {@link #close}. */
  void end(int stream) {
    if (own[stream] != terminal) {
      release(own[stream]);
    }
    own[stream] = NONE;
  }

  /** From now on no read or write waits. */
  synchronized void stop() {
    if (!stopped) {
      stopped = true;
      release(stop[1]);
    }
  }

  @Override
  public synchronized void close() {
    stopped = true;
    List.copyOf(open).forEach(this::release);
  }
}
