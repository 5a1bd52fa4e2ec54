package dev.larder.cli.ssh;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/**
 * How ssh is run. The host and the options are its arguments, and the remote command is always
 * {@code sh}, which every login shell reads alike.
 *
 * @param program the user's own shell words
 * @param options each as {@code Keyword=value}
 * @param directory where it runs
 */
public record SshCommand(String program, List<String> options, Path directory) {
  public static final String USUAL_PROGRAM = "ssh";

  /** A configuration that is meant for sessions at a terminal must not apply. */
  private static final List<String> NO_SESSION =
      List.of(
          "-T",
          "-x",
          "-oClearAllForwardings=yes",
          "-oRemoteCommand=none",
          "-oPermitLocalCommand=no");

  /** {@code extra} are further options, which only OpenSSH gets. */
  List<String> words(SshAddress address, List<String> extra) {
    // A Ctrl-C is for the mount, which needs the connection to send its last changes.
    List<String> words =
        new ArrayList<>(
            List.of(
                "/bin/sh",
                "-c",
                "trap '' HUP INT QUIT; exec " + program + " \"$@\"",
                "ssh-command"));
    options.forEach(option -> words.add("-o" + option));
    if (program.matches("(?s)\\s*(\\S*/)?ssh(\\s.*)?")) {
      words.addAll(NO_SESSION);
      extra.forEach(option -> words.add("-o" + option));
    }
    words.addAll(List.of(address.login(), "sh"));
    return words;
  }

  Process start(SshAddress address, List<String> extra) throws IOException {
    ProcessBuilder builder =
        new ProcessBuilder(words(address, extra).stream().map(NativeText::forProcess).toList());
    // The launcher has set it, and ssh would pass it on to a host that may not have that locale.
    builder.environment().remove("LC_ALL");
    builder.environment().remove(UserPaths.STARTED_IN);
    return builder
        .directory(Files.isDirectory(directory) ? directory.toFile() : new File("/"))
        .start();
  }
}
