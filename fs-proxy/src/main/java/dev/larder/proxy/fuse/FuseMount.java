package dev.larder.proxy.fuse;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.kenai.jffi.Library;
import dev.larder.protocol.FsException;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.InstallAdvice;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.watch.ReplayCalls;
import java.io.File;
import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The mount itself. It does not use jnr-fuse's own {@code mount}, which assumes success after two
 * seconds, installs a shutdown hook, and leaves the request loop to libfuse.
 */
public final class FuseMount {
  private static final Logger LOG = LoggerFactory.getLogger(FuseMount.class);
  private static final int MNT_DETACH = 2;
  private static final int UMOUNT_NOFOLLOW = 8;
  private static final int STANDARD_ERROR = 2;

  /** More reads no faster, and makes the kernel ask for a second block after 16 KiB of a file. */
  private static final int READ_AHEAD_KIB = 512;

  private final LibFuse2 libfuse;
  private final Callbacks callbacks;
  private final jnr.ffi.Runtime runtime = jnr.ffi.Runtime.getSystemRuntime();

  // libfuse keeps pointers into these.
  private final List<Object> retained = new ArrayList<>();
  private @Nullable RequestLoop loop;
  private @Nullable ReplayThread replays;

  /** Binds libfuse, which takes a while; so do it beside other work. */
  public FuseMount() {
    requireLibfuse();
    if (!Charset.defaultCharset().equals(ISO_8859_1)) {
      throw new SetupException(
          SetupException.Kind.SYSTEM,
          "file names would be damaged: run Java with -Dfile.encoding=ISO-8859-1, as bin/larder does");
    }
    libfuse = LibFuse2.load();
    callbacks = new Callbacks();
  }

  public static void requireLibfuse() {
    // Once it is loaded, the loader also finds it by its name alone.
    File jar = new File(System.getProperty("java.class.path")).getAbsoluteFile();
    String carried = "libfuse/" + System.getProperty("os.arch") + "/" + LibFuse2.LIBRARY;
    if (!loads(LibFuse2.LIBRARY) && !loadsFile(new File(jar.getParentFile(), carried))) {
      throw new SetupException(
          SetupException.Kind.SYSTEM, "libfuse 2 is missing; " + InstallAdvice.on("libfuse"));
    }
  }

  private static boolean loads(String library) {
    return Library.getCachedInstance(library, Library.LAZY) != null;
  }

  // Unlike jffi, this takes a path with any characters, and never unloads the library.
  private static boolean loadsFile(File library) {
    try {
      System.load(library.getPath());
      return true;
    } catch (UnsatisfiedLinkError e) {
      return false;
    }
  }

  /** Returns when the kernel has accepted the mount. */
  public void mount(
      Path mountPoint,
      String source,
      List<String> userOptions,
      boolean readOnly,
      Device device,
      Filesystem fs) {
    List<String> options =
        new ArrayList<>(
            List.of("default_permissions", "hard_remove", "subtype=larder", "fsname=" + source));
    for (String option : UserOptions.forLibfuse(userOptions)) {
      if (!NoSymfollow.isAbout(option)) {
        options.add(option);
      }
    }
    if (readOnly) {
      options.add("ro");
    }
    callbacks.serve(fs);
    Pointer arguments = argumentsFor(options);
    Pointer path = cString(mountPoint.toString());
    Pointer operations = copyOf(callbacks.operations());
    long[] handles = new long[2];
    String complaint =
        capturingErrors(
            () -> {
              handles[0] =
                  Versioned.call(libfuse, "fuse_mount", path.address(), arguments.address());
              if (handles[0] != 0) {
                device.attach(libfuse.fuse_chan_fd(handles[0]));
                handles[1] =
                    Versioned.call(
                        libfuse,
                        "fuse_new",
                        handles[0],
                        arguments.address(),
                        operations.address(),
                        operations.size(),
                        0);
              }
            });
    if (handles[1] == 0) {
      if (handles[0] != 0) {
        detach(mountPoint);
      }
      boolean badOption = handles[0] != 0 || complaint.contains("option");
      throw new SetupException(
          badOption ? SetupException.Kind.INPUT : SetupException.Kind.SYSTEM,
          "cannot mount on "
              + Text.printable(mountPoint)
              + " ("
              + complaint
              + "): "
              + (badOption ? "check -o" : "run 'larder doctor'"));
    }
    try {
      NoSymfollow.apply(mountPoint, userOptions, readOnly);
    } catch (SetupException e) {
      detach(mountPoint);
      throw e;
    }
    Admission admission = new Admission(userOptions);
    Bridge bridge =
        new Bridge(libfuse, libfuse.fuse_get_session(handles[1]), device, fs, admission);
    replays = new ReplayThread(mountPoint, fs.processes()::deviceNumber);
    RequestLoop started = new RequestLoop(bridge, device, fs, admission, replays);
    loop = started;
    started.addThread();
    if (!Threads.await(started.ready, 10_000)) {
      detach(mountPoint);
      throw new SetupException(
          SetupException.Kind.SYSTEM, "the kernel did not start the mount: see dmesg");
    }
  }

  /** A {@code struct fuse_args}. Commas and backslashes within an option stay text. */
  private Pointer argumentsFor(List<String> options) {
    List<String> words = new ArrayList<>(List.of("larder"));
    options.forEach(option -> words.add("-o" + option.replace("\\", "\\\\").replace(",", "\\,")));
    Pointer vector = allocate(Long.BYTES * (words.size() + 1));
    for (int i = 0; i < words.size(); i++) {
      vector.putPointer((long) Long.BYTES * i, cString(words.get(i)));
    }
    Pointer arguments = allocate(3 * Long.BYTES);
    arguments.putInt(0, words.size());
    arguments.putPointer(Long.BYTES, vector);
    return arguments;
  }

  private Pointer cString(String text) {
    return copyOf(Posix.terminated(text.getBytes(UTF_8)));
  }

  private Pointer copyOf(byte[] bytes) {
    Pointer memory = allocate(bytes.length);
    memory.put(0, bytes, 0, bytes.length);
    return memory;
  }

  private Pointer allocate(int bytes) {
    Pointer memory = jnr.ffi.Memory.allocateDirect(runtime, bytes, true);
    retained.add(memory);
    return memory;
  }

  // libfuse and fusermount give their reasons only on standard error.
  private static String capturingErrors(Runnable action) {
    try (Fd captured = Fd.inMemory()) {
      int original = Posix.C.dup(STANDARD_ERROR);
      Posix.C.dup2(captured.number(), STANDARD_ERROR);
      try {
        action.run();
      } finally {
        Posix.C.dup2(original, STANDARD_ERROR);
        Posix.C.close(original);
      }
      byte[] text = captured.read(0, (int) Math.min(1000, captured.stat().size()));
      return Text.printable(new String(text, UTF_8).strip().replace("\n", "; "));
    }
  }

  /**
   * Has the kernel read further ahead. A mount can ask for 128 KiB at most; only root can set more,
   * on the mount's device ("major:minor").
   */
  public static void widenReadAhead(String device) {
    try (Fd setting = Fd.open(Path.of("/sys/class/bdi", device, "read_ahead_kb"), Posix.O_WRONLY)) {
      setting.write(0, Integer.toString(READ_AHEAD_KIB).getBytes(UTF_8));
    } catch (FsException e) {
      LOG.debug("the kernel's read-ahead stays as it is: {}", e.getMessage());
    }
  }

  /** Takes a mount out of the tree at once, also a dead or a busy one. Returns whether it could. */
  public static boolean detach(Path mountPoint) {
    if (Posix.C.umount2(Posix.terminated(mountPoint), MNT_DETACH | UMOUNT_NOFOLLOW) == 0) {
      return true;
    }
    // Java 17 encodes arguments in the default charset, and later versions by the locale.
    Charset charset = Runtime.version().feature() == 17 ? Charset.defaultCharset() : UTF_8;
    String argument = new String(mountPoint.toString().getBytes(UTF_8), charset);
    try {
      Process helper =
          new ProcessBuilder("fusermount", "-u", "-q", "-z", "--", argument)
              .redirectError(ProcessBuilder.Redirect.DISCARD)
              .start();
      return helper.waitFor(10, TimeUnit.SECONDS) && helper.exitValue() == 0;
    } catch (IOException e) {
      LOG.debug("cannot run fusermount: {}", e.getMessage());
      return false;
    } catch (InterruptedException e) {
      throw Threads.interrupted();
    }
  }

  /** Returns whether the kernel ended the mount within that time. */
  public boolean awaitUnmounted(long millis) {
    return loop == null || Threads.await(loop.unmounted, millis);
  }

  /** The calls that make the kernel tell file watchers of a change. Ask once it is mounted. */
  public ReplayCalls replays() {
    return requireNonNull(replays);
  }

  /** Whether a request is being served. */
  public boolean isBusy() {
    return loop != null && loop.isBusy();
  }
}
