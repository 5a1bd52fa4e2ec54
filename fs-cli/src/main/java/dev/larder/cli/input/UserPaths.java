package dev.larder.cli.input;

import dev.larder.protocol.SetupException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** Turns paths as they are typed into absolute ones that can be compared. */
public final class UserPaths {
  /** The variable that tells a background mount where the user's relative paths start. */
  public static final String STARTED_IN = "LARDER_STARTED_IN";

  private static final int MAX_LINKS = 40;

  private UserPaths() {}

  public static Path workingDirectory() {
    String given = NativeText.variable(STARTED_IN);
    if (given != null) {
      return NativeText.path(given);
    }
    // Unlike user.dir, the link has the exact bytes.
    Path link = target(Path.of("/proc/self/cwd"));
    return link != null ? link : Path.of("").toAbsolutePath();
  }

  public static Path home() {
    String home = NativeText.variable("HOME");
    return NativeText.path(
        home != null && home.startsWith("/") ? home : System.getProperty("user.home"));
  }

  /** Also expands {@code ~/}, which a shell leaves as it is in {@code --key-file=~/key}. */
  public static Path absolute(String typed) {
    if (typed.isEmpty()) {
      throw new SetupException(
          SetupException.Kind.INPUT, "a path is empty; check the variable that holds it");
    }
    if (typed.startsWith("/")) {
      return NativeText.path(typed);
    }
    return typed.startsWith("~/")
        ? NativeText.path(NativeText.text(home()) + typed.substring(1))
        : NativeText.below(workingDirectory(), typed);
  }

  /**
   * Resolves symbolic links and dots. Unlike {@link Path#toRealPath}, it works for a path that does
   * not exist yet and for a mount point whose process is dead.
   */
  public static Path resolved(Path absolute) {
    return resolved(absolute, path -> false);
  }

  /**
   * Resolves symbolic links and dots, but makes no system call on the paths that {@code
   * untouchable} accepts.
   */
  public static Path resolved(Path absolute, Predicate<Path> untouchable) {
    Path root = Path.of("/");
    Path current = root;
    Deque<Path> remaining = new ArrayDeque<>();
    absolute.forEach(remaining::add);
    int links = 0;
    while (!remaining.isEmpty()) {
      Path next = current.resolve(remaining.remove()).normalize();
      Path target = links == MAX_LINKS || untouchable.test(next) ? null : target(next);
      if (target == null) {
        current = next;
      } else {
        links++;
        for (int i = target.getNameCount() - 1; i >= 0; i--) {
          remaining.push(withoutSlashes(target.getName(i)));
        }
        current = target.isAbsolute() ? root : current;
      }
    }
    return current;
  }

  /** The JDK leaves a link's doubled and trailing slashes in its names. */
  private static Path withoutSlashes(Path name) {
    return name.toString().contains("/") ? Path.of(name.toString().replace("/", "")) : name;
  }

  private static @Nullable Path target(Path link) {
    try {
      Path target = Files.readSymbolicLink(link);
      // Only the link in /proc leads to a pipe, as that of /dev/stdout may.
      return link.startsWith("/proc") && target.toString().endsWith("]") && !target.isAbsolute()
          ? null
          : target;
    } catch (IOException notALink) {
      return null;
    }
  }
}
