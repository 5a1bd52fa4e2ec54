package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_APPEND;
import static dev.larder.protocol.sys.Posix.O_CREAT;
import static dev.larder.protocol.sys.Posix.O_EXCL;
import static dev.larder.protocol.sys.Posix.O_RDONLY;
import static dev.larder.protocol.sys.Posix.O_TRUNC;
import static dev.larder.protocol.sys.Posix.O_WRONLY;
import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.Names;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;

/**
 * Turns a program's calls on paths into calls on a filesystem, as the kernel does. Paths are
 * relative to the root, which is "". Errors are thrown as {@link FsException}.
 *
 * <p>Every call comes from the same {@link #CALLER}, so make one at a time.
 */
public class Driver {
  /** This process has no descriptor on the filesystem, so every close counts as its last. */
  /** It stands in as the caller, since each close looks through the caller's descriptors. */
  private static final Process IDLE = startIdleProcess();

  static final Caller CALLER = new Caller((int) IDLE.pid(), Posix.getuid(), Posix.getgid());

  private static final long ROOT = 1;

  private final Filesystem fs;
  private final Map<Long, Long> lookups = new ConcurrentHashMap<>();

  public Driver(Filesystem fs) {
    this.fs = fs;
  }

  /** With the flags of {@code open(2)}. */
  public OpenFile open(String path, int flags) {
    return repeatIfStale(
        () -> {
          long parent = parentOf(path);
          Optional<Entry> found = find(parent, nameOf(path));
          if (found.isEmpty() && (flags & O_CREAT) != 0) {
            Names.Created made = fs.names.create(CALLER, parent, nameOf(path), 0644, flags);
            return new OpenFile(fs, counted(made.entry()).node(), made.handle(), flags);
          }
          long node = found.orElseThrow(() -> new FsException(Errno.ENOENT, path)).node();
          if ((flags & O_EXCL) != 0) {
            throw new FsException(Errno.EEXIST, path);
          }
          return new OpenFile(fs, node, fs.opener.open(CALLER, node, flags), flags);
        });
  }

  OpenFile createExclusive(String path) {
    return open(path, O_WRONLY | O_CREAT | O_EXCL);
  }

  String read(String path) {
    return new String(readBytes(path), UTF_8);
  }

  public byte[] readBytes(String path) {
    try (OpenFile file = open(path, O_RDONLY)) {
      return file.readBytes();
    }
  }

  /** Creates or replaces the file. */
  void write(String path, String text) {
    write(path, text.getBytes(UTF_8));
  }

  void write(String path, byte[] data) {
    try (OpenFile file = open(path, O_WRONLY | O_CREAT | O_TRUNC)) {
      file.write(data);
    }
  }

  void append(String path, String text) {
    try (OpenFile file = open(path, O_WRONLY | O_APPEND)) {
      file.write(text);
    }
  }

  public Attr stat(String path) {
    return repeatIfStale(() -> fs.attributes.get(CALLER, nodeOf(path), false).attr());
  }

  public List<String> list(String path) {
    return repeatIfStale(() -> fs.tree.list(nodeOf(path))).children().stream()
        .map(child -> child.name().toString())
        .sorted()
        .toList();
  }

  public void mkdir(String path) {
    int mode = Mode.DIRECTORY | 0755;
    runTwiceIfStale(
        () -> counted(fs.names.make(CALLER, parentOf(path), nameOf(path), mode, 0, new byte[0])));
  }

  public void symlink(String path, String target) {
    byte[] bytes = target.getBytes(UTF_8);
    runTwiceIfStale(
        () ->
            counted(
                fs.names.make(
                    CALLER, parentOf(path), nameOf(path), Mode.SYMLINK | 0777, 0, bytes)));
  }

  public String readLink(String path) {
    return new String(repeatIfStale(() -> fs.attributes.readLink(nodeOf(path))), UTF_8);
  }

  public void link(String from, String to) {
    runTwiceIfStale(() -> counted(fs.names.link(nodeOf(from), parentOf(to), nameOf(to))));
  }

  public void chmod(String path, int mode) {
    runTwiceIfStale(() -> fs.attributes.set(CALLER, nodeOf(path), AttrChange.ofMode(mode)));
  }

  public void syncDirectory(String path) {
    runTwiceIfStale(() -> fs.names.syncDirectory(nodeOf(path)));
  }

  public void rmdir(String path) {
    remove(path, true);
  }

  public void unlink(String path) {
    remove(path, false);
  }

  private void remove(String path, boolean isDirectory) {
    runTwiceIfStale(
        () -> {
          nodeOf(path);
          fs.names.remove(parentOf(path), nameOf(path), isDirectory);
        });
  }

  /** With the flags of {@code renameat2}. */
  public void rename(String from, String to, int flags) {
    runTwiceIfStale(
        () -> {
          // The filesystem counts on the kernel to have looked both names up.
          nodeOf(from);
          find(parentOf(to), nameOf(to));
          fs.names.rename(parentOf(from), nameOf(from), parentOf(to), nameOf(to), flags);
        });
  }

  /** As the kernel does when memory is short. No file of this driver may be open. */
  public void forgetNodes() {
    lookups.forEach(fs.tree::forget);
    lookups.clear();
  }

  private Entry counted(Entry entry) {
    lookups.merge(entry.node(), 1L, Long::sum);
    return entry;
  }

  private long nodeOf(String path) {
    return path.isEmpty()
        ? ROOT
        : counted(fs.tree.lookup(CALLER, parentOf(path), nameOf(path))).node();
  }

  private long parentOf(String path) {
    return nodeOf(path.substring(0, Math.max(0, path.lastIndexOf('/'))));
  }

  private static Name nameOf(String path) {
    return Name.of(path.substring(path.lastIndexOf('/') + 1));
  }

  private Optional<Entry> find(long parent, Name name) {
    try {
      return Optional.of(counted(fs.tree.lookup(CALLER, parent, name)));
    } catch (FsException e) {
      if (e.is(Errno.ENOENT)) {
        return Optional.empty();
      }
      throw e;
    }
  }

  private static void runTwiceIfStale(Runnable call) {
    repeatIfStale(
        () -> {
          call.run();
          return true;
        });
  }

  // After ESTALE the kernel walks the path again, but only once.
  private static <T> T repeatIfStale(Supplier<T> call) {
    try {
      return call.get();
    } catch (FsException e) {
      if (e.is(Errno.ESTALE)) {
        return call.get();
      }
      throw e;
    }
  }

  // It ends with this JVM, which holds its input.
  private static Process startIdleProcess() {
    try {
      return new ProcessBuilder("cat").start();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
