package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.sys.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collection;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** A small Java for a host that has none, which jlink makes from this machine's. */
final class JavaRuntime implements AutoCloseable {
  /** Why this machine cannot make one for that host. */
  static final class Impossible extends Exception {
    Impossible(String why) {
      super(why);
    }
  }

  private static final String MODULES = "java.base,java.logging,jdk.unsupported";
  private static final Pattern GLIBC_SYMBOLS = Pattern.compile("GLIBC_2\\.([0-9]{1,3})");

  private final Path scratch;

  JavaRuntime() throws IOException {
    scratch = Files.createTempDirectory("larder-java");
  }

  /**
   * The files last until this is closed.
   *
   * @param host its architecture and C library, as "x86_64 glibc 2.36"
   */
  Bundle makeFor(String host) throws IOException, Impossible {
    String architecture = host.split(" ", -1)[0];
    if (!architecture.replace("x86_64", "amd64").equals(System.getProperty("os.arch"))) {
      throw new Impossible("this machine's does not run on " + architecture);
    }
    Matcher glibc = Pattern.compile(" glibc 2\\.([0-9]{1,3})").matcher(host);
    if (!glibc.find()) {
      throw new Impossible("this machine's does not run without glibc");
    }
    Path image = scratch.resolve("image");
    link(image);
    Map<String, Path> files = Bundle.filesIn(image, "");
    int needed = glibcNeededBy(files.values());
    if (needed > Integer.parseInt(glibc.group(1))) {
      throw new Impossible("this machine's needs glibc 2." + needed);
    }
    return new Bundle(files);
  }

  private static void link(Path image) throws IOException, Impossible {
    Path jlink = Path.of(System.getProperty("java.home"), "bin", "jlink");
    if (!Files.isExecutable(jlink)) {
      throw new Impossible("this machine has no jlink to make one");
    }
    Process process =
        new ProcessBuilder(
                jlink.toString(),
                "-J-XX:TieredStopAtLevel=1",
                "--add-modules=" + MODULES,
                "--no-header-files",
                "--no-man-pages",
                "--compress=2",
                "--output=" + image)
            .redirectErrorStream(true)
            .start();
    String said = new String(process.getInputStream().readAllBytes(), UTF_8).strip();
    if (process.onExit().join().exitValue() != 0) {
      throw new Impossible(
          "jlink cannot make one here (" + said.lines().findFirst().orElse("") + ")");
    }
  }

  /** The minor number of the newest version of a symbol that the libraries name. */
  private static int glibcNeededBy(Collection<Path> files) throws IOException {
    int newest = 0;
    for (Path file : files) {
      if (file.toString().endsWith(".so") || file.endsWith("bin/java")) {
        Matcher symbol = GLIBC_SYMBOLS.matcher(Files.readString(file, ISO_8859_1));
        while (symbol.find()) {
          newest = Math.max(newest, Integer.parseInt(symbol.group(1)));
        }
      }
    }
    return newest;
  }

  @Override
  public void close() {
    Disk.delete(scratch);
  }
}
