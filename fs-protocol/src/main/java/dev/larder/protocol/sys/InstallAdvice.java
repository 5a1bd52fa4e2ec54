package dev.larder.protocol.sys;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.Text;
import java.io.File;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/**
 * Says how to install what is missing. The launcher knows each distribution's packages, because it
 * must give that advice where there is no Java.
 */
public final class InstallAdvice {
  private InstallAdvice() {}

  /**
   * Such as "install it: sudo dnf install fuse3".
   *
   * @param what "java", "libfuse", "fusermount" or "ssh"
   * @param distribution its words as host.sh gives them; none for this machine's
   */
  public static String on(String what, String... distribution) {
    String launcher = System.getProperty("larder.launcher");
    String advice = "";
    if (launcher != null) {
      List<String> command =
          new ArrayList<>(List.of("/bin/sh", "-s", "--", "install-advice", what));
      command.addAll(List.of(distribution));
      advice = outputOf(command, new File(launcher));
    }
    return advice.isEmpty() ? "install it with the package manager" : Text.printable(advice);
  }

  // The script comes as input, since Java 17 garbles an argument that is not ASCII.
  private static String outputOf(List<String> command, File script) {
    try {
      Process shell =
          new ProcessBuilder(command)
              .redirectInput(script)
              .redirectError(ProcessBuilder.Redirect.DISCARD)
              .start();
      return new String(shell.getInputStream().readAllBytes(), UTF_8).strip();
    } catch (IOException e) {
      return "";
    }
  }
}
