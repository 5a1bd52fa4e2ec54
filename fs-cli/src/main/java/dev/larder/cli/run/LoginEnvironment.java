package dev.larder.cli.run;

import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.cli.input.NativeText;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * What a command inherits from the user's login. The login shell is only asked for that, and never
 * sees the command, since each shell would read it differently.
 *
 * @param settings commands for sh that set the umask and the limits
 */
record LoginEnvironment(Map<String, String> variables, String settings) {
  /** For a login shell's input. Every shell reads it alike. */
  static final byte[] QUESTION =
      "exec cat /proc/self/cmdline /proc/self/status /proc/self/limits /proc/self/cmdline /proc/self/environ\n"
          .getBytes(US_ASCII);

  /** The end of that command line, which sets the answer apart from what login scripts print. */
  private static final String MARK = "\0/proc/self/environ\0";

  /** host.sh keeps, under this prefix, the variables that it or the launcher changes. */
  private static final String SAVED = "LARDER_LOGIN_";

  private static final Pattern UMASK_AND_LIMITS =
      Pattern.compile("(?s)Umask:\\s+(\\d+).*Max stack size +(\\w+).*Max open files +(\\w+)");

  /** As ssh gave it to the mount's login. */
  static LoginEnvironment ofSsh() throws IOException {
    Map<String, String> own =
        parse(NativeText.decode(Files.readAllBytes(Path.of("/proc/self/environ"))));
    Map<String, String> variables = new LinkedHashMap<>(own);
    variables.keySet().removeIf(name -> name.startsWith(SAVED));
    for (String name : own.getOrDefault(SAVED + "NAMES", "").split(" ", -1)) {
      variables.compute(name, (unused, changed) -> own.get(SAVED + name));
    }
    return new LoginEnvironment(variables, own.getOrDefault(SAVED + "SETTINGS", ":"));
  }

  /** From all that a login shell has printed for the {@link #QUESTION}, if it got that far. */
  static Optional<LoginEnvironment> ofAnswer(byte[] output) {
    String[] parts = NativeText.decode(output).split(MARK, 3);
    Matcher found = UMASK_AND_LIMITS.matcher(parts.length == 3 ? parts[1] : "");
    if (!found.find()) {
      return Optional.empty();
    }
    String stack = found.group(2);
    String settings =
        "umask %s; ulimit -Ss %s; ulimit -Sn %s"
            .formatted(
                found.group(1),
                stack.matches("\\d+") ? Long.toString(Long.parseLong(stack) >> 10) : stack,
                found.group(3));
    return Optional.of(new LoginEnvironment(parse(parts[2]), settings));
  }

  private static Map<String, String> parse(String environ) {
    Map<String, String> variables = new LinkedHashMap<>();
    for (String entry : environ.substring(0, environ.lastIndexOf(0) + 1).split("\0", -1)) {
      int equals = entry.indexOf('=');
      if (equals > 0) {
        variables.put(entry.substring(0, equals), entry.substring(equals + 1));
      }
    }
    return variables;
  }

  LoginEnvironment with(String name, String value) {
    Map<String, String> changed = new LinkedHashMap<>(variables);
    changed.put(name, value);
    return new LoginEnvironment(changed, settings);
  }

  String home() {
    return variables.getOrDefault("HOME", "/");
  }

  List<String> loginShell() {
    return List.of(shell(), "-l");
  }

  private String shell() {
    return variables.getOrDefault("SHELL", "/bin/sh");
  }

  /** {@code modes} are for stty, or empty if there is no terminal. */
  ProcessGroup start(
      String directory, List<String> words, String modes, List<ProcessGroup.Stream> streams) {
    String script =
        "{ "
            + settings
            + "; [ -z \"$1\" ] || stty \"$1\"; } 2>/dev/null; cd \"$2\" || exit 1; shift 2; exec \"$@\"";
    List<String> arguments =
        new ArrayList<>(List.of("sh", "-c", script, "larder", modes, directory));
    arguments.addAll(words);
    // Another sh would drop the functions that bash has exported, such as a cluster's "module".
    String sh = shell().matches("/(.*/)?bash") ? shell() : "/bin/sh";
    return ProcessGroup.start(sh, arguments, variables, streams);
  }
}
