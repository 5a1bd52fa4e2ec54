package dev.larder.proxy.files.process;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.nio.file.Path;
import java.util.List;

/** Reads the small files of {@code /proc}. What cannot be read is empty. */
public final class Proc {
  /** The id that FUSE gives a caller from outside the mount's pid namespace. */
  public static final int HIDDEN = 0;

  /** Where the kernel's flags are among the fields of {@code stat} after the name. */
  private static final int FLAGS = 6;

  private static final long PF_EXITING = 4;

  /** A {@code /proc} of an outer namespace lists several ids for us, and means others by ours. */
  private static final boolean USES_OUR_IDS = !field(read("self/status"), "NSpid").contains("\t");

  private Proc() {}

  /** The process that a thread belongs to, or {@link #HIDDEN}. */
  public static int processOf(int thread) {
    String group = status(thread, "Tgid");
    return group.isEmpty() ? HIDDEN : Integer.parseInt(group);
  }

  /** Whether this is one of the thread's supplementary groups. */
  public static boolean hasGroup(int thread, int gid) {
    return List.of(status(thread, "Groups").split(" ", -1)).contains(Integer.toUnsignedString(gid));
  }

  /** Whether the thread has begun to exit. */
  public static boolean isExiting(int thread) {
    String stat = canName(thread) ? read(thread + "/stat") : "";
    // The fields follow the program's name, which may hold anything.
    String[] fields = stat.substring(stat.lastIndexOf(')') + 1).strip().split(" ", -1);
    return fields.length > FLAGS && (Long.parseLong(fields[FLAGS]) & PF_EXITING) != 0;
  }

  static List<Integer> processes() {
    return Disk.list(Path.of("/proc")).stream()
        .filter(name -> Character.isDigit(name.charAt(0)))
        .map(Integer::valueOf)
        .toList();
  }

  static boolean canName(int thread) {
    return thread != HIDDEN && USES_OUR_IDS;
  }

  /** A field of the thread's {@code status}. */
  static String status(int thread, String name) {
    return canName(thread) ? field(read(thread + "/status"), name) : "";
  }

  /** The start of a file, named by its path below {@code /proc}. */
  public static String read(String name) {
    try (Fd file = Fd.open(Path.of("/proc/" + name), Posix.O_RDONLY)) {
      byte[] text = new byte[4096];
      long length = Posix.C.read(file.number(), text, text.length);
      return new String(text, 0, (int) Math.max(0, length), ISO_8859_1);
    } catch (FsException e) {
      return "";
    }
  }

  static String field(String text, String name) {
    int start = text.indexOf("\n" + name + ":");
    int end = text.indexOf('\n', start + 1);
    return start < 0 || end < 0 ? "" : text.substring(start + name.length() + 2, end).strip();
  }
}
