package dev.larder.protocol;

import static java.util.Objects.requireNonNullElse;

import java.io.IOException;
import java.util.Arrays;
import java.util.jar.JarFile;
import java.util.jar.Manifest;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;

/** Names this build of Larder to people and to the other side. */
public final class Build {
  public static final String VERSION = "0.2.0";

  /** The version and, if the command's jar tells it, when that was built. */
  public static final String NAME = (VERSION + " " + time()).strip();

  private static final Pattern NUMBER = Pattern.compile("[0-9]{1,9}");

  private Build() {}

  /** Orders two names by version, and then by time. */
  public static int compare(String one, String other) {
    return Arrays.compare(numbersOf(one), numbersOf(other));
  }

  private static int[] numbersOf(String name) {
    return NUMBER
        .matcher(name)
        .results()
        .map(MatchResult::group)
        .mapToInt(Integer::parseInt)
        .toArray();
  }

  // The launcher starts Larder with -jar, which makes that jar the whole class path.
  private static String time() {
    try (JarFile jar = new JarFile(System.getProperty("java.class.path"), false)) {
      Manifest manifest = requireNonNullElse(jar.getManifest(), new Manifest());
      return requireNonNullElse(manifest.getMainAttributes().getValue("Build-Time"), "");
    } catch (IOException notTheCommand) {
      return "";
    }
  }
}
