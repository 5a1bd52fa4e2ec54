package dev.larder.it.semantics;

import static java.nio.file.LinkOption.NOFOLLOW_LINKS;
import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * One seeded sequence of operations, each on a random mount. A file has one writer at a time and is
 * not removed under it; {@link ConflictTests} covers the rest.
 */
final class ModelRun implements AutoCloseable {
  private static final List<String> NAMES = List.of("p", "q", "r", "s", "t");
  private static final String DONE = "done";
  private static final int MAX_HANDLES = 8;
  private static final int MAX_DEPTH = 3;
  private static final int FULL_CHECK_INTERVAL = 500;
  private static final int STEPS_TO_REPORT = 40;

  /** A call below some root. Its result is compared as text. */
  private interface Call {
    Object on(Path root) throws IOException;
  }

  private final long seed;
  private final Random random;
  private final Path reference;
  private final List<Path> mounts;
  private final Path export;
  private final boolean writeBack;
  private final Model model = new Model();
  private final List<ModelHandle> handles = new ArrayList<>();
  private final List<String> steps = new ArrayList<>();

  ModelRun(long seed, Path reference, List<Path> mounts, Path export, boolean writeBack) {
    this.writeBack = writeBack;
    this.seed = seed;
    this.random = new Random(seed);
    this.reference = reference;
    this.mounts = mounts;
    this.export = export;
  }

  void perform(int operations) {
    try {
      for (int nextCheck = FULL_CHECK_INTERVAL; steps.size() < operations; ) {
        step(random.nextInt(mounts.size()), randomPath());
        if (steps.size() >= Math.min(nextCheck, operations)) {
          checkEverything();
          nextCheck += FULL_CHECK_INTERVAL;
        }
      }
    } catch (IOException | AssertionError e) {
      List<String> last = steps.subList(Math.max(0, steps.size() - STEPS_TO_REPORT), steps.size());
      throw new AssertionError(
          "Seed %d fails at step %d:%n%s".formatted(seed, steps.size(), String.join("\n", last)),
          e);
    }
  }

  @Override
  public void close() throws IOException {
    while (!handles.isEmpty()) {
      handles.remove(0).close();
    }
  }

  private void step(int mount, String path) throws IOException {
    switch (random.nextInt(10)) {
      case 0, 1 -> changeNames(mount, path);
      case 2 -> changeAttributes(mount, path);
      case 3, 4 -> open(mount, path);
      case 5, 6, 7 -> useHandle();
      default -> {
        steps.add("inspect " + path + " on " + mount);
        inspect(mount, path);
      }
    }
  }

  private void changeNames(int mount, String path) throws IOException {
    String other = randomPath();
    String target = randomName();
    switch (random.nextInt(10)) {
      case 0, 1 ->
          both(mount, "mkdir " + path, root -> done(Files.createDirectory(root.resolve(path))));
      case 2 ->
          both(
              mount,
              "symlink " + path + " to " + target,
              root -> done(Files.createSymbolicLink(root.resolve(path), Path.of(target))));
      case 3 -> link(mount, path, other);
      case 4, 5, 6 -> rename(mount, path, other);
      default -> {
        if (!model.hasWriter(reference.resolve(path))) {
          both(mount, "remove " + path, root -> Files.deleteIfExists(root.resolve(path)));
        }
      }
    }
  }

  private void link(int mount, String from, String to) throws IOException {
    if (both(
        mount,
        "link " + from + " as " + to,
        root -> done(Files.createLink(root.resolve(to), root.resolve(from))))) {
      model.publishBeforeNaming(mount, reference.resolve(to));
    }
  }

  private void rename(int mount, String from, String to) throws IOException {
    Path target = reference.resolve(to);
    if (model.hasWriter(target)) {
      return;
    }
    boolean replaces = Files.exists(target, NOFOLLOW_LINKS);
    boolean moved =
        both(
            mount,
            "rename " + from + " to " + to,
            root -> done(Files.move(root.resolve(from), root.resolve(to), ATOMIC_MOVE)));
    if (moved && replaces) {
      model.publishBeforeNaming(mount, target);
    }
  }

  private void changeAttributes(int mount, String path) throws IOException {
    int mode = 0700 | random.nextInt(0100);
    byte[] note = {(byte) random.nextInt()};
    if (random.nextBoolean()) {
      both(
          mount,
          "chmod " + path,
          root -> done(Files.setAttribute(root.resolve(path), "unix:mode", mode)));
    } else if (Files.exists(reference.resolve(path))) {
      both(
          mount,
          "setxattr " + path,
          root -> done(Files.setAttribute(root.resolve(path), "user:note", note)));
    }
  }

  private void open(int mount, String path) throws IOException {
    Path file = reference.resolve(path);
    boolean forWriting = !model.hasWriter(file) && random.nextInt(3) > 0;
    if (forWriting && Files.notExists(file, NOFOLLOW_LINKS)) {
      // The handle below creates it on the mount.
      outcome(root -> Files.createFile(file), reference);
    }
    if (!Files.isRegularFile(file)) {
      both(mount, "read " + path, root -> Files.readAllBytes(root.resolve(path)).length);
      return;
    }
    steps.add("open " + path + " on " + mount + (forWriting ? " for writing" : ""));
    handles.add(new ModelHandle(model, mount, file, mounts.get(mount).resolve(path), forWriting));
    if (handles.size() > MAX_HANDLES) {
      closeHandle(handles.get(random.nextInt(handles.size())));
    }
  }

  private void useHandle() throws IOException {
    if (handles.isEmpty()) {
      return;
    }
    ModelHandle handle = handles.get(random.nextInt(handles.size()));
    int kind = random.nextInt(10);
    if (kind == 0) {
      closeHandle(handle);
    } else if (kind <= 2 || !handle.writable()) {
      steps.add("verify " + handle);
      handle.verify();
    } else if (kind == 3) {
      steps.add("fsync " + handle);
      handle.sync();
    } else {
      steps.add("change " + handle);
      steps.set(steps.size() - 1, handle.change(random) + " by " + handle);
    }
  }

  private void closeHandle(ModelHandle handle) throws IOException {
    steps.add("close " + handle);
    handles.remove(handle);
    handle.close();
  }

  private void inspect(int mount, String path) throws IOException {
    Path expected = reference.resolve(path);
    Path actual = mounts.get(mount).resolve(path);
    Call describe = root -> describe(root.resolve(path));
    assertThat(outcome(describe, mounts.get(mount)))
        .as(path)
        .isEqualTo(outcome(describe, reference));
    if (Files.isRegularFile(expected)) {
      byte[] content = model.content(mount, expected);
      assertThat(Files.size(actual)).as("size of %s", actual).isEqualTo(content.length);
      ModelHandle.assertSameBytes(Files.readAllBytes(actual), content);
      if (!model.hasWriter(expected)) {
        FileTime shown = Files.getLastModifiedTime(actual);
        Path stored = export.resolve(path);
        // Only where it matters, so that changes stay pending across most operations.
        if (writeBack && !shown.equals(mtimeOrNull(stored))) {
          sendJournals();
        }
        assertThat(shown).as("mtime of %s", actual).isEqualTo(Files.getLastModifiedTime(stored));
      }
    }
  }

  private static @Nullable FileTime mtimeOrNull(Path file) {
    try {
      return Files.getLastModifiedTime(file);
    } catch (IOException e) {
      return null;
    }
  }

  private void sendJournals() throws IOException {
    for (Path mount : writeBack ? mounts : List.<Path>of()) {
      try (FileChannel root = FileChannel.open(mount)) {
        root.force(true);
      }
    }
  }

  private void checkEverything() throws IOException {
    for (ModelHandle handle : List.copyOf(handles)) {
      handle.verify();
      closeHandle(handle);
    }
    try (Stream<Path> tree = Files.walk(reference)) {
      for (Path expected : tree.skip(1).toList()) {
        String path = reference.relativize(expected).toString();
        for (int mount = 0; mount < mounts.size(); mount++) {
          inspect(mount, path);
        }
        sendJournals();
        assertThat(describe(export.resolve(path))).as(path).isEqualTo(describe(expected));
        if (Files.isRegularFile(expected)) {
          ModelHandle.assertSameBytes(
              Files.readAllBytes(export.resolve(path)), Files.readAllBytes(expected));
        }
      }
    }
    sendJournals();
    assertThat(list(export)).isEqualTo(list(reference));
  }

  /** Makes the call on a mount and in the reference, and returns whether it was done. */
  private boolean both(int mount, String step, Call call) throws IOException {
    steps.add(step + " on " + mount);
    String actual = outcome(call, mounts.get(mount));
    assertThat(actual).isEqualTo(outcome(call, reference));
    return actual.equals(DONE);
  }

  private static String outcome(Call call, Path root) {
    try {
      return call.on(root).toString();
    } catch (FileSystemException e) {
      return e.getClass().getSimpleName() + ": " + e.getReason();
    } catch (IOException e) {
      return e.toString();
    }
  }

  private static String done(Path ignored) {
    return DONE;
  }

  private static Map<String, Object> describe(Path path) throws IOException {
    Map<String, Object> facts =
        new TreeMap<>(Files.readAttributes(path, "unix:mode,nlink", NOFOLLOW_LINKS));
    if (Files.isSymbolicLink(path)) {
      facts.put("target", Files.readSymbolicLink(path));
      return facts;
    }
    if (Files.readAttributes(path, "user:*").get("note") instanceof byte[] note) {
      facts.put("note", note[0]);
    }
    if (Files.isDirectory(path)) {
      facts.put("entries", list(path));
    }
    return facts;
  }

  private static List<String> list(Path directory) throws IOException {
    try (Stream<Path> entries = Files.list(directory)) {
      return entries.map(entry -> entry.getFileName().toString()).sorted().toList();
    }
  }

  /** Mostly a name in a directory that exists, so that most operations succeed. */
  private String randomPath() {
    String path = randomName();
    for (int depth = 1; depth < MAX_DEPTH; depth++) {
      if (random.nextInt(20) >= (Files.isDirectory(reference.resolve(path)) ? 16 : 1)) {
        break;
      }
      path += "/" + randomName();
    }
    return path;
  }

  private String randomName() {
    return NAMES.get(random.nextInt(NAMES.size()));
  }
}
