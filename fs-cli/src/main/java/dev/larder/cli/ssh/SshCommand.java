package dev.larder.cli.ssh;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * How ssh is run. The host and the options are its arguments, and the remote command is always
 * {@code sh}, which every login shell reads alike.
 *
 * @param program the user's own shell words
 * @param options each as {@code Keyword=value}
 * @param directory where it runs
 * @param variables what differs from this process's environment
 */
public record SshCommand(
    String program, List<String> options, Path directory, Map<String, String> variables) {
  public static final String USUAL_PROGRAM = "ssh";

  /**
   * A configuration that is meant for sessions at a terminal must not apply. Nor may the user's
   * other sessions come to depend on a connection that ends with the mount.
   */
  private static final List<String> NO_SESSION =
      List.of(
          "-T",
          "-x",
          "-a",
          "-oClearAllForwardings=yes",
          "-oRemoteCommand=none",
          "-oPermitLocalCommand=no",
          "-oControlMaster=no");

  public SshCommand(String program, List<String> options, Path directory) {
    this(program, options, directory, Map.of());
  }

  /**
   * A command that looks for no program or library in the mount, where it would wait for itself.
   */
  public SshCommand outside(Path mountPoint) {
    Map<String, String> pruned = new HashMap<>(variables);
    for (String name : List.of("PATH", "LD_LIBRARY_PATH")) {
      String list = NativeText.variable(name);
      if (list != null) {
        pruned.put(
            name,
            Stream.of(list.split(":", -1))
                .filter(entry -> !leadsInto(mountPoint, entry))
                .collect(Collectors.joining(":")));
      }
    }
    return new SshCommand(program, options, directory, pruned);
  }

  private boolean leadsInto(Path mountPoint, String entry) {
    Path path =
        NativeText.path(entry.startsWith("/") ? entry : NativeText.text(directory) + "/" + entry);
    return UserPaths.resolved(path, step -> step.startsWith(mountPoint)).startsWith(mountPoint);
  }

  /** Only OpenSSH gets options that the user did not give. */
  boolean isOpenSsh() {
    return program.matches("(?s)\\s*(\\S*/)?ssh(\\s.*)?");
  }

  /** {@code extra} are further arguments for OpenSSH. They override the user's options. */
  List<String> words(SshAddress address, List<String> extra) {
    // A Ctrl-C is for the mount, which needs the connection to send its last changes.
    List<String> words =
        new ArrayList<>(
            List.of(
                "/bin/sh",
                "-c",
                "trap '' HUP INT QUIT; exec " + program + " \"$@\"",
                "ssh-command"));
    if (isOpenSsh()) {
      words.addAll(NO_SESSION);
      words.addAll(extra);
    }
    options.forEach(option -> words.add("-o" + option));
    words.addAll(List.of(address.login(), "sh"));
    return words;
  }

  ProcessBuilder builder(SshAddress address, List<String> extra) {
    ProcessBuilder builder =
        new ProcessBuilder(words(address, extra).stream().map(NativeText::forProcess).toList());
    // The launcher has set it, and ssh would pass it on to a host that may not have that locale.
    builder.environment().remove("LC_ALL");
    builder.environment().remove(UserPaths.STARTED_IN);
    variables.forEach(
        (name, value) -> builder.environment().put(name, NativeText.forProcess(value)));
    return builder.directory(Files.isDirectory(directory) ? directory.toFile() : new File("/"));
  }
}
