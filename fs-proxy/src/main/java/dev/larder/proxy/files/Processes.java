package dev.larder.proxy.files;

import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Stat;
import dev.larder.proxy.files.process.BindMounts;
import dev.larder.proxy.files.process.Descriptors;
import dev.larder.proxy.files.process.Proc;
import java.util.Set;

/** What {@code /proc} tells of the programs that call us. */
public final class Processes {
  // System call numbers on x86-64.
  private static final Set<String> FCHMOD_AND_FCHOWN = Set.of("91", "93");
  private static final Set<String> RENAMES = Set.of("82", "264", "316");

  private volatile String device = "";
  private volatile long deviceNumber = -1;

  final Descriptors descriptors = new Descriptors(() -> deviceNumber);
  final BindMounts bindMounts = new BindMounts(() -> device);

  /** Names this mount, as {@code mountinfo} does. */
  public void setMount(String id, String majorMinor) {
    int colon = majorMinor.indexOf(':');
    deviceNumber =
        Stat.deviceOf(
            Long.parseLong(majorMinor.substring(0, colon)),
            Long.parseLong(majorMinor.substring(colon + 1)));
    device = majorMinor;
  }

  /** The process that a thread belongs to. */
  public static int processOf(int thread) {
    int process = Proc.processOf(thread);
    return process == Proc.HIDDEN ? thread : process;
  }

  /** Whether a signal is about to end the thread. */
  public static boolean isBeingKilled(int thread) {
    return Proc.isBeingKilled(thread);
  }

  /** How many descriptors the process has for a file of this mount; 0 if it is hidden from us. */
  public int descriptors(int process, long inodeNumber, boolean writableOnly) {
    return descriptors.count(process, inodeNumber, writableOnly).orElse(0);
  }

  /**
   * Whether the thread is in fchmod or fchown.
   *
   * @deprecated It needs the right to trace the thread, which a user's mount seldom has.
   */
  @Deprecated
  public static boolean isChangingByDescriptor(int thread) {
    return isInCall(thread, FCHMOD_AND_FCHOWN);
  }

  /**
   * Whether the thread is in a rename.
   *
   * @deprecated It needs the right to trace the thread, which a user's mount seldom has.
   */
  @Deprecated
  public static boolean isRenaming(int thread) {
    return isInCall(thread, RENAMES);
  }

  private static boolean isInCall(int thread, Set<String> numbers) {
    String call = Proc.read(thread + "/syscall");
    // It may not have gone to sleep on its request yet.
    for (int tries = 0; call.startsWith("running") && tries < 20; tries++) {
      Threads.sleep(tries == 0 ? 0 : 1);
      call = Proc.read(thread + "/syscall");
    }
    return numbers.contains(call.split(" ", 2)[0]);
  }
}
