package dev.larder.cli.control;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNullElse;

import dev.larder.cli.input.NativeText;
import dev.larder.protocol.FsException;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;

/**
 * Finds the programs that keep a mount busy, without a call on the mount. It misses those of other
 * users and those that have only mapped a file, but names none wrongly.
 */
public final class MountUsers {
  private MountUsers() {}

  /** Each as its name and process id. */
  public static List<String> of(MountTable.Entry mount) {
    List<String> ids =
        MountTable.byId().entrySet().stream()
            .filter(each -> each.getValue().equals(mount))
            .map(each -> "mnt_id:\t" + each.getKey())
            .toList();
    return ProcessHandle.allProcesses()
        .map(process -> Path.of("/proc/" + process.pid()))
        .filter(process -> linksOf(process).anyMatch(link -> leadsInto(link, mount, ids)))
        .map(process -> nameOf(process) + " (" + process.getFileName() + ")")
        .toList();
  }

  private static Stream<Path> linksOf(Path process) {
    Path descriptors = process.resolve("fd");
    return Stream.concat(
        Stream.of("cwd", "root", "exe").map(process::resolve),
        Stream.of(requireNonNullElse(descriptors.toFile().list(), new String[0]))
            .map(descriptors::resolve));
  }

  // The path alone may be that of the directory under the mount, or of another namespace's mount.
  private static boolean leadsInto(Path link, MountTable.Entry mount, List<String> ids) {
    try {
      if (!Files.readSymbolicLink(link).startsWith(mount.mountPoint())) {
        return false;
      }
      try (Fd place = Fd.open(link, Posix.O_PATH)) {
        return Files.readAllLines(Path.of("/proc/self/fdinfo/" + place.number()), ISO_8859_1)
            .stream()
            .anyMatch(ids::contains);
      }
    } catch (IOException | FsException goneOrAnothers) {
      return false;
    }
  }

  private static String nameOf(Path process) {
    try {
      return NativeText.decode(Files.readAllBytes(process.resolve("comm"))).strip();
    } catch (IOException gone) {
      return "a process";
    }
  }
}
