package dev.larder.it.simulation;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.it.injvm.OpenFile;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Posix;
import org.jspecify.annotations.Nullable;

/**
 * A file outside the model, to which mounts append under a lock. A holder must keep the lock
 * through a fault that it survives, since no one takes it while the holder is away.
 */
final class LockedFile {
  static final String PATH = Export.OWN + "/locked";

  private record Holder(Machine machine, OpenFile file) {}

  private @Nullable Holder holder;
  private String content = "";

  void lock(Machine machine) {
    if (holder != null && holder.machine.equals(machine)) {
      return;
    }
    OpenFile file = machine.program().driver().open(PATH, Posix.O_RDWR | Posix.O_APPEND);
    if (holder == null) {
      file.lockWithoutWaiting();
      holder = new Holder(machine, file);
      assertThat(new String(file.readBytes(), UTF_8)).as("the locked file").isEqualTo(content);
    } else {
      try (file) {
        assertThatThrownBy(file::lockWithoutWaiting, "a lock that %s holds", holder.machine.name)
            .isInstanceOfSatisfying(
                FsException.class, e -> assertThat(e.is(Errno.EAGAIN)).isTrue());
      }
    }
  }

  void appendAndUnlock() {
    if (holder != null) {
      try (OpenFile file = holder.file) {
        file.write(holder.machine.name.getBytes(UTF_8));
        file.unlock();
      }
      holder.machine.sync();
      content += holder.machine.name;
      holder = null;
    }
  }

  /** A restarted server does not know of lapsed locks, so such a holder may have lost its lock. */
  void noteLapseAndRestart(Machine machine) {
    if (holder != null && holder.machine.equals(machine)) {
      try {
        holder.file.close();
      } catch (FsException e) {
        assertThat(e.errno()).isEqualTo(Errno.EIO);
      }
      holder = null;
    }
  }

  void noteDeath(Machine machine) {
    if (holder != null && holder.machine.equals(machine)) {
      holder = null;
    }
  }
}
