package dev.larder.proxy.files;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;

/** What {@code /proc} tells of the programs that call us. Nothing here touches the mount. */
public final class Processes {
  private static final int OWNER_WRITE = 0200;
  private static final int SYS_FCHMOD = 91;
  private static final int SYS_FCHOWN = 93;

  /** SIGHUP, SIGINT, SIGQUIT, SIGKILL and SIGTERM. */
  private static final long STOP_SIGNALS = 1 | 1 << 1 | 1 << 2 | 1 << 8 | 1 << 14;

  private volatile String device = "";
  private volatile String mountId = "";

  /** Names this mount, as {@code mountinfo} does. */
  public void setMount(String id, String majorMinor) {
    mountId = id;
    device = majorMinor;
  }

  /** The process that a thread belongs to. */
  static int processOf(int thread) {
    String group = field(read(thread + "/status"), "Tgid");
    return group.isEmpty() ? thread : Integer.parseInt(group);
  }

  public static boolean isAskedToStop(int thread) {
    String status = read(thread + "/status");
    return Stream.of("SigPnd", "ShdPnd")
        .map(name -> field(status, name))
        .anyMatch(
            mask -> !mask.isEmpty() && (Long.parseUnsignedLong(mask, 16) & STOP_SIGNALS) != 0);
  }

  /** Whether the thread is in fchmod or fchown. FUSE does not tell those from chmod and chown. */
  static boolean isChangingByDescriptor(int thread) {
    String call = read(thread + "/syscall");
    return call.startsWith(SYS_FCHMOD + " ") || call.startsWith(SYS_FCHOWN + " ");
  }

  /** How many descriptors the process has for a file of this mount. */
  int descriptors(int process, long inodeNumber, boolean writableOnly) {
    int count = 0;
    try (Fd directory = Fd.open(Path.of("/proc/" + process + "/fd"), Posix.O_PATH)) {
      for (At.Dirent entry : At.entries(directory, 0, Integer.MAX_VALUE)) {
        // The link's own mode says how the file was opened.
        Stat link = At.stat(directory, entry.name());
        if (link != null && (!writableOnly || (link.mode() & OWNER_WRITE) != 0)) {
          String info = read(process + "/fdinfo/" + entry.name());
          if (field(info, "ino").equals(Long.toString(inodeNumber))
              && isThisMount(process, field(info, "mnt_id"))) {
            count++;
          }
        }
      }
    } catch (FsException e) {
      // It has ended, or it is hidden from this user.
      return 0;
    }
    return count;
  }

  // A bind mount or another namespace has the same device under another id.
  private boolean isThisMount(int process, String id) {
    if (id.equals(mountId)) {
      return true;
    }
    try (Stream<String> lines =
        Files.lines(Path.of("/proc/" + process + "/mountinfo"), ISO_8859_1)) {
      return lines
          .map(line -> line.split(" ", 4))
          .anyMatch(words -> words[0].equals(id) && words[2].equals(device));
    } catch (IOException | UncheckedIOException e) {
      return false;
    }
  }

  private static String read(String name) {
    try (Fd file = Fd.open(Path.of("/proc/" + name), Posix.O_RDONLY)) {
      byte[] text = new byte[2048];
      long length = Posix.C.read(file.number(), text, text.length);
      return new String(text, 0, (int) Math.max(0, length), ISO_8859_1);
    } catch (FsException e) {
      return "";
    }
  }

  private static String field(String text, String name) {
    int start = text.indexOf("\n" + name + ":");
    int end = text.indexOf('\n', start + 1);
    return start < 0 || end < 0 ? "" : text.substring(start + name.length() + 2, end).strip();
  }
}
