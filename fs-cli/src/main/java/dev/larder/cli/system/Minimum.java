package dev.larder.cli.system;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The oldest version of a part of the system that Larder supports. */
public record Minimum(String name, int major, int minor) {
  public static final Minimum LINUX = new Minimum("Linux", 5, 10);
  public static final Minimum GLIBC = new Minimum("glibc", 2, 28);

  private static final Pattern NUMBERS = Pattern.compile("(\\d{1,9})\\.(\\d{1,9})");

  /** Fails unless {@code version}, such as "6.1.0-18-amd64", is this one or later. */
  public void check(String version) {
    String need = "Larder needs " + name + " " + major + "." + minor + " or later";
    Matcher numbers = NUMBERS.matcher(version);
    if (!numbers.lookingAt()) {
      throw new Failure(ExitCode.SYSTEM, "the version is " + version + "; " + need);
    }
    int foundMajor = Integer.parseInt(numbers.group(1));
    int foundMinor = Integer.parseInt(numbers.group(2));
    if (foundMajor < major || (foundMajor == major && foundMinor < minor)) {
      throw new Failure(
          ExitCode.SYSTEM, version + " is too old; " + need + ", so upgrade the system");
    }
  }
}
