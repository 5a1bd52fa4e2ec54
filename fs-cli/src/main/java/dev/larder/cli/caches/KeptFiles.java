package dev.larder.cli.caches;

import static java.util.Objects.requireNonNull;

import dev.larder.cli.control.KeptReport;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.Name;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;

/** Gets kept items out into files. Nothing is ever overwritten. */
public record KeptFiles(WorkSource source) {
  /** Returns when the file is durable, because the only other copy may be discarded next. */
  public void write(KeptReport item, Path target) throws IOException {
    FileChannel file =
        FileChannel.open(target, StandardOpenOption.CREATE_NEW, StandardOpenOption.WRITE);
    try (file) {
      try {
        source.read(item.id(), target, file);
        file.force(true);
      } catch (IOException | RuntimeException e) {
        // Before the close, which in a mount would publish the part that was written.
        Files.deleteIfExists(target);
        throw e;
      }
    }
    sync(requireNonNull(target.getParent()));
    if (!item.whole()) {
      Terminal.complain(
          "the cache may not have had all of " + item.path() + ", so check it: " + item.reason());
    }
  }

  /** Copies the files in order. Once all are durable, it deletes the originals in reverse. */
  public static void moveByCopying(Map<Path, Path> targets) throws IOException {
    List<Path> made = new ArrayList<>();
    try {
      for (Map.Entry<Path, Path> move : targets.entrySet()) {
        made.add(Files.copy(move.getKey(), move.getValue(), StandardCopyOption.COPY_ATTRIBUTES));
        sync(move.getValue());
        sync(requireNonNull(move.getValue().getParent()));
      }
    } catch (IOException e) {
      for (Path copy : made) {
        Files.deleteIfExists(copy);
      }
      throw e;
    }
    List<Path> originals = new ArrayList<>(targets.keySet());
    Collections.reverse(originals);
    for (Path original : originals) {
      Files.delete(original);
    }
  }

  public static void sync(Path path) throws IOException {
    try (FileChannel open = FileChannel.open(path, StandardOpenOption.READ)) {
      open.force(true);
    }
  }

  /** Copies every item with content into a new directory, by its path. Returns how many. */
  public int extract(Path directory) throws IOException {
    // The files' own modes are not kept, and some may be private.
    Files.createDirectory(
        directory,
        PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
    List<KeptReport> items = source.kept().stream().filter(KeptReport::hasContent).toList();
    // Pending content is the last that was closed, so it gets the name first.
    for (KeptReport item :
        items.stream().sorted(Comparator.comparing(it -> !it.isPending())).toList()) {
      String path = source.pathOf(item.id());
      Path target = NativeText.below(directory, path);
      try {
        Files.createDirectories(requireNonNull(target.getParent()));
      } catch (FileSystemException fileInTheWay) {
        target = directory;
      }
      write(
          item,
          Files.exists(target, LinkOption.NOFOLLOW_LINKS)
              ? beside(directory, path, item.id())
              : target);
    }
    return items.size();
  }

  /** In the original's directory, or the nearest one above it that exists. */
  public static Path beside(Path root, String original, String id) {
    int slash = original.lastIndexOf('/') + 1;
    Path parent = NativeText.below(root, original.substring(0, slash));
    while (!parent.equals(root) && !Files.isDirectory(parent, LinkOption.NOFOLLOW_LINKS)) {
      parent = requireNonNull(parent.getParent());
    }
    return NativeText.below(parent, recoveredName(original.substring(slash), id));
  }

  /** NAME.recovered-ID, with NAME cut short if the whole would be too long for a file name. */
  static String recoveredName(String name, String id) {
    String suffix = ".recovered-" + id;
    String stem = name;
    while (!stem.isEmpty() && NativeText.bytes(stem + suffix).length > Name.MAX_LENGTH) {
      stem = stem.substring(0, stem.offsetByCodePoints(stem.length(), -1));
    }
    return stem + suffix;
  }
}
