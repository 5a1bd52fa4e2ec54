package dev.larder.proxy.files.process;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Name;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.function.Supplier;
import java.util.stream.Stream;

/** Tells whether a program has a file of this mount bind-mounted somewhere. */
public final class BindMounts {
  private static final int DEVICE_FIELD = 2;
  private static final int ROOT_FIELD = 3;
  private static final String NAME_DROPPED = "//deleted";

  private final Supplier<String> device;

  /** {@code device} gives this mount's "major:minor". */
  public BindMounts(Supplier<String> device) {
    this.device = device;
  }

  /** Goes by the last name alone, since the kernel's path may date from before a rename. */
  public boolean include(int thread, Name name) {
    Path table = Path.of("/proc", Proc.canName(thread) ? "" + thread : "self", "mountinfo");
    String ending = "/" + escaped(name);
    try (Stream<String> lines = Files.lines(table, ISO_8859_1)) {
      return lines
          .map(line -> line.split(" ", ROOT_FIELD + 2))
          .filter(words -> words.length > ROOT_FIELD && words[DEVICE_FIELD].equals(device.get()))
          .map(words -> words[ROOT_FIELD])
          .anyMatch(root -> root.endsWith(ending) || root.endsWith(ending + NAME_DROPPED));
    } catch (IOException | UncheckedIOException e) {
      return false;
    }
  }

  private static String escaped(Name name) {
    return new String(name.bytes(), ISO_8859_1)
        .replace("\\", "\\134")
        .replace(" ", "\\040")
        .replace("\t", "\\011")
        .replace("\n", "\\012");
  }
}
