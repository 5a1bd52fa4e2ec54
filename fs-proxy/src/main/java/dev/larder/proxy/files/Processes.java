package dev.larder.proxy.files;

import dev.larder.protocol.sys.Stat;
import dev.larder.proxy.files.process.BindMounts;
import dev.larder.proxy.files.process.Descriptors;
import dev.larder.proxy.files.process.Inotifies;
import dev.larder.proxy.files.process.PendingSignals;
import dev.larder.proxy.files.process.Proc;
import dev.larder.proxy.files.process.WorkingDirectories;

/** What {@code /proc} tells of the programs that call us. */
public final class Processes {

  private volatile String device = "";
  private volatile long deviceNumber = -1;

  final Descriptors descriptors = new Descriptors(() -> deviceNumber);
  final BindMounts bindMounts = new BindMounts(() -> device);
  final Inotifies inotifies = new Inotifies(() -> deviceNumber);
  final WorkingDirectories workingDirectories = new WorkingDirectories(() -> deviceNumber);

  /** This mount's {@code st_dev}. */
  public long deviceNumber() {
    return deviceNumber;
  }

  /** Names this mount, as {@code mountinfo} does. Only the device counts: bind mounts share it. */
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

  /**
   * Whether a signal is about to end the thread. One that is already exiting still shows its
   * signal, and must be left to close its files.
   */
  public static boolean isBeingKilled(int thread) {
    return PendingSignals.of(thread).map(PendingSignals::areFatal).orElse(false)
        && !Proc.isExiting(thread);
  }

  /** Whether a thread's signal is a request to end. If that cannot be told, it may be Ctrl-C. */
  public static boolean isAskedToEnd(int thread) {
    return PendingSignals.of(thread).map(PendingSignals::askToEnd).orElse(true);
  }
}
