package dev.larder.proxy.files;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Set;
import java.util.stream.Stream;

/** What {@code /proc} tells of the programs that call us. Nothing here touches the mount. */
public final class Processes {
  private static final int OWNER_WRITE = 0200;

  // System call numbers on x86-64.
  private static final Set<String> FCHMOD_AND_FCHOWN = Set.of("91", "93");
  private static final Set<String> RENAMES = Set.of("82", "264", "316");

  private static final long SIGKILL_BIT = 1 << 8;

  private volatile String device = "";
  private volatile String mountId = "";

  /** Names this mount, as {@code mountinfo} does. */
  public void setMount(String id, String majorMinor) {
    mountId = id;
    device = majorMinor;
  }

  /** The process that a thread belongs to. */
  public static int processOf(int thread) {
    String group = field(read(thread + "/status"), "Tgid");
    return group.isEmpty() ? thread : Integer.parseInt(group);
  }

  /** Whether a signal is about to end the thread. The kernel marks every fatal one as SIGKILL. */
  public static boolean isBeingKilled(int thread) {
    String mask = field(read(thread + "/status"), "SigPnd");
    return !mask.isEmpty() && (Long.parseUnsignedLong(mask, 16) & SIGKILL_BIT) != 0;
  }

  /** Whether the thread is in fchmod or fchown. FUSE does not tell those from chmod and chown. */
  public static boolean isChangingByDescriptor(int thread) {
    return isInCall(thread, FCHMOD_AND_FCHOWN);
  }

  public static boolean isRenaming(int thread) {
    return isInCall(thread, RENAMES);
  }

  private static boolean isInCall(int thread, Set<String> numbers) {
    String call = read(thread + "/syscall");
    // It may not have gone to sleep on its request yet.
    for (int tries = 0; call.startsWith("running") && tries < 20; tries++) {
      Threads.sleep(tries == 0 ? 0 : 1);
      call = read(thread + "/syscall");
    }
    return numbers.contains(call.split(" ", 2)[0]);
  }

  /** How many descriptors the process has for a file of this mount. */
  public int descriptors(int process, long inodeNumber, boolean writableOnly) {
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
