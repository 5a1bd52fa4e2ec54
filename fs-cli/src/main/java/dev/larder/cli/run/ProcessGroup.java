package dev.larder.cli.run;

import static java.util.Objects.requireNonNullElse;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.cli.input.NativeText;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.sys.Posix;
import java.io.File;
import java.lang.ref.Reference;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import jnr.ffi.Memory;
import jnr.ffi.Pointer;

/** A child in a session of its own, with whatever it starts there. */
final class ProcessGroup implements Held {
  /** What becomes one of the child's standard streams. */
  sealed interface Stream {}

  /** A descriptor of this process. */
  record Inherited(int fd) implements Stream {}

  /** A terminal's device, which also becomes the session's controlling terminal. */
  record Device(byte[] path) implements Stream {}

  static final int SIGHUP = 1;
  static final int SIGINT = 2;
  static final int SIGKILL = 9;
  static final int SIGTERM = 15;
  static final int SIGCONT = 18;

  /** A shell reports an end by a signal as this plus the signal's number. */
  static final int SIGNALLED = 128;

  private static final ProcessCalls C = ProcessCalls.C;

  /** More than any of the C library's structures that are used here. */
  private static final int STRUCT_BYTES = 512;

  private static final short SETSIGDEF_SETSIGMASK_SETSID = 0x04 | 0x08 | 0x80;
  private static final int P_PID = 1;
  private static final int WEXITED = 4;
  private static final int WNOWAIT = 0x01000000;
  private static final int CLD_EXITED = 1;
  private static final int SI_CODE = 8;
  private static final int SI_STATUS = 24;

  private final int pid;

  /** From then on its number may be another process's. */
  @GuardedBy("this")
  private boolean reaped;

  private ProcessGroup(int pid) {
    this.pid = pid;
  }

  /** The texts are {@link NativeText}'s. No signal is blocked or ignored in the child. */
  static ProcessGroup start(
      String program, List<String> arguments, Map<String, String> variables, List<Stream> streams) {
    byte[] attributes = new byte[STRUCT_BYTES];
    byte[] everySignal = new byte[STRUCT_BYTES];
    Arrays.fill(everySignal, (byte) -1);
    require(C.posix_spawnattr_init(attributes), program);
    require(C.posix_spawnattr_setsigdefault(attributes, everySignal), program);
    require(C.posix_spawnattr_setflags(attributes, SETSIGDEF_SETSIGMASK_SETSID), program);
    Pointer argv = vectorOf(arguments);
    Pointer envp =
        vectorOf(
            variables.entrySet().stream().map(it -> it.getKey() + "=" + it.getValue()).toList());
    byte[] actions = new byte[STRUCT_BYTES];
    require(C.posix_spawn_file_actions_init(actions), program);
    try {
      redirect(actions, streams, program);
      int[] pid = new int[1];
      byte[] path = Posix.terminated(NativeText.bytes(program));
      require(C.posix_spawn(pid, path, actions, attributes, argv, envp), program);
      return new ProcessGroup(pid[0]);
    } finally {
      C.posix_spawn_file_actions_destroy(actions);
      Reference.reachabilityFence(argv);
      Reference.reachabilityFence(envp);
    }
  }

  private static void redirect(byte[] actions, List<Stream> streams, String program) {
    for (int target = 0; target < streams.size(); target++) {
      if (streams.get(target) instanceof Inherited own) {
        require(C.posix_spawn_file_actions_adddup2(actions, own.fd, target), program);
      } else if (streams.get(target) instanceof Device device) {
        byte[] path = Posix.terminated(device.path);
        require(
            C.posix_spawn_file_actions_addopen(actions, target, path, Posix.O_RDWR, 0), program);
      }
    }
    // The JVM's own descriptors, such as the socket to the server, would stay open in the child.
    for (String name : requireNonNullElse(new File("/proc/self/fd").list(), new String[0])) {
      if (Integer.parseInt(name) >= streams.size()) {
        require(C.posix_spawn_file_actions_addclose(actions, Integer.parseInt(name)), program);
      }
    }
  }

  /** A C array of strings that ends with null, and the strings behind it. */
  private static Pointer vectorOf(List<String> texts) {
    List<byte[]> strings = texts.stream().map(NativeText::bytes).map(Posix::terminated).toList();
    int next = (strings.size() + 1) * Long.BYTES;
    Pointer vector =
        Memory.allocateDirect(
            jnr.ffi.Runtime.getSystemRuntime(),
            next + strings.stream().mapToInt(it -> it.length).sum(),
            true);
    for (int i = 0; i < strings.size(); i++) {
      byte[] string = strings.get(i);
      vector.putAddress((long) i * Long.BYTES, vector.address() + next);
      vector.put(next, string, 0, string.length);
      next += string.length;
    }
    return vector;
  }

  private static void require(int errno, String program) {
    if (errno != 0) {
      throw new FsException(errno, program + ": " + Posix.C.strerror(errno));
    }
  }

  synchronized void signal(int number) {
    if (!reaped) {
      C.kill(-pid, number);
    }
  }

  /** Waits for the child alone, and returns its exit code as a shell would. */
  int awaitExit() {
    ByteBuffer info = await(WEXITED | WNOWAIT);
    return (info.getInt(SI_CODE) == CLD_EXITED ? 0 : SIGNALLED) + info.getInt(SI_STATUS);
  }

  private ByteBuffer await(int options) {
    ByteBuffer info = Posix.struct(STRUCT_BYTES);
    int result;
    do {
      result = C.waitid(P_PID, pid, info.array(), options);
    } while (result < 0 && Posix.errno() == Errno.EINTR);
    Posix.check(result, "waiting for the command");
    return info;
  }

  /** Call it after {@link #awaitExit}. Until then, signals reach what the child has left behind. */
  @Override
  public synchronized void close() {
    reaped = true;
    await(WEXITED);
  }
}
