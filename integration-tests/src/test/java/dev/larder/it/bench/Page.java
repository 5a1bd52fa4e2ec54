package dev.larder.it.bench;

import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** The measured part of a page in docs/, which lies between two marks. */
final class Page {
  private static final String BEGIN = "<!-- measured: begin -->\n";
  private static final String END = "<!-- measured: end -->\n";

  private Page() {}

  static void update(Path page, String measured) throws IOException {
    String text = Files.readString(page);
    int begin = text.indexOf(BEGIN);
    int end = text.indexOf(END);
    if (begin < 0 || end < begin) {
      throw new IOException(page + " lacks the lines " + BEGIN.strip() + " and " + END.strip());
    }
    Files.writeString(page, text.substring(0, begin) + BEGIN + measured + text.substring(end));
  }

  /** A sentence on this rclone, which need not be Debian's. Empty if there is none. */
  static String rclone(String command) {
    try (Rig rig = new Rig()) {
      return rig.shell()
          .with("COMMAND", command)
          .run("\"$COMMAND\" version")
          .stdout()
          .lines()
          .findFirst()
          .map(version -> " The figures of rclone are from " + version + ".")
          .orElse("");
    }
  }

  /** A sentence on the date, the hardware, and the versions of Java and these Debian packages. */
  static String machine(String packages) {
    try (Rig rig = new Rig()) {
      return rig.shell()
          .with("PACKAGES", packages)
          .with("JAVA", Runtime.version().feature())
          .ok(
              """
              cpu=$(lscpu | sed -n 's/^Model name: *//p' | head -1)
              memory=$(awk '/^MemTotal/ { printf "%.0f", $2 / 1048576 }' /proc/meminfo)
              versions=$(dpkg-query -W -f ', ${Package} ${source:Upstream-Version}' $PACKAGES || :)
              echo "Measured on $(date -u +%F): $(nproc) cores of $cpu, $memory GiB," \\
                "$(findmnt -no FSTYPE -T . | tail -1), Linux $(uname -r | cut -d- -f1)," \\
                "Java $JAVA$versions."
              """);
    }
  }
}
