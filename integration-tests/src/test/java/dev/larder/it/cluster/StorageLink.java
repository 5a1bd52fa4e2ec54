package dev.larder.it.cluster;

import dev.larder.it.faults.Site;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import dev.larder.it.harness.Storage;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Storage of which the first view can be cut off: its calls hang, and its locks go to whoever asks.
 * With the system property {@code larder.storageLinkA} that is the network link of a real cluster's
 * client. Otherwise each view is a bindfs mount, which is frozen and robbed of its locks.
 */
final class StorageLink {
  private static final @Nullable String DEVICE = System.getProperty("larder.storageLinkA");
  private static final String UNLOCK_ALL =
      """
      import ctypes, fcntl, os
      pid = int(os.environ["PID"])
      PIDFD_GETFD = 438
      for number in os.listdir(f"/proc/{pid}/fd"):
          copy = ctypes.CDLL(None).syscall(PIDFD_GETFD, os.pidfd_open(pid), int(number), 0)
          assert copy >= 0
          fcntl.flock(copy, fcntl.LOCK_UN)
      """;

  final Storage storage;
  private final Shell shell;

  StorageLink(Rig rig) {
    if (DEVICE != null) {
      storage = Storage.of(rig);
      shell = rig.shell().with("DEVICE", DEVICE);
    } else {
      storage = new Storage(rig, rig.dir("view-a"), rig.dir("view-b"));
      shell = rig.shell().with("PID", bind(rig, storage.viewA()).pid());
      bind(rig, storage.viewB());
    }
  }

  private static Job bind(Rig rig, Path view) {
    Job bindfs =
        rig.shell()
            .spawn(
                List.of(
                    "bindfs",
                    "-f",
                    "--multithreaded",
                    "--enable-lock-forwarding",
                    rig.dir("storage").toString(),
                    view.toString()));
    Site.soon().until(() -> rig.shell().exec("mountpoint", view.toString()).exitCode() == 0);
    return bindfs;
  }

  void cut() {
    if (DEVICE != null) {
      shell.ok("ip link set \"$DEVICE\" down");
    } else {
      shell.ok("kill -STOP \"$PID\"");
      shell.python(UNLOCK_ALL);
    }
  }

  void heal() {
    shell.ok(DEVICE != null ? "ip link set \"$DEVICE\" up" : "kill -CONT \"$PID\"");
  }
}
