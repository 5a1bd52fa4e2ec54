package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNullElse;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * What /proc tells of an ssh that has printed nothing: it may wait for the network, for the host or
 * for the user. This sees through wrappers and jump hosts, which take no options of ours.
 */
final class Activity {
  /** ssh writes one short line until the host greets it, and then its long list of algorithms. */
  private static final long GREETING_BYTES = 400;

  private static final Pattern WRITTEN = Pattern.compile("wchar: (\\d+)");
  private static final Path TERMINAL = Path.of("/dev/tty");

  private Activity() {}

  /** Whether a host has answered this process or one that it has started. */
  static boolean wasGreeted(ProcessHandle ssh) {
    return familyOf(ssh).anyMatch(Activity::hasWrittenMuch);
  }

  /** Whether a question waits for the user, at the terminal or in a window. */
  static boolean isAsking(ProcessHandle ssh) {
    String named = System.getenv("SSH_ASKPASS");
    String askpass = named == null || named.isEmpty() ? "askpass" : named;
    return familyOf(ssh).anyMatch(Activity::hasOpenedTerminal)
        || ssh.descendants().anyMatch(child -> read(child, "cmdline").contains(askpass));
  }

  /** The processes that ssh has started and that are still trying to connect. */
  static List<ProcessHandle> unansweredHelpers(ProcessHandle ssh) {
    return ssh.descendants().filter(helper -> !wasGreeted(helper)).toList();
  }

  /** Differs after this machine has joined or left a network. */
  static String routes() {
    return read(Path.of("/proc/net/route"))
        + read(Path.of("/proc/net/if_inet6")).replaceAll("(?m)^fe80.*\n|(?<=^\\w{32}) .*", "");
  }

  private static Stream<ProcessHandle> familyOf(ProcessHandle ssh) {
    return Stream.concat(Stream.of(ssh), ssh.descendants());
  }

  private static boolean hasWrittenMuch(ProcessHandle process) {
    Matcher bytes = WRITTEN.matcher(read(process, "io"));
    return bytes.find() && Long.parseLong(bytes.group(1)) > GREETING_BYTES;
  }

  private static boolean hasOpenedTerminal(ProcessHandle process) {
    Path descriptors = Path.of("/proc/" + process.pid() + "/fd");
    return Stream.of(requireNonNullElse(descriptors.toFile().list(), new String[0]))
        .anyMatch(number -> leadsToTerminal(descriptors.resolve(number)));
  }

  private static boolean leadsToTerminal(Path descriptor) {
    try {
      return Files.readSymbolicLink(descriptor).equals(TERMINAL);
    } catch (IOException closed) {
      return false;
    }
  }

  private static String read(ProcessHandle process, String name) {
    return read(Path.of("/proc/" + process.pid(), name));
  }

  private static String read(Path file) {
    try {
      return Files.readString(file, ISO_8859_1);
    } catch (IOException gone) {
      return "";
    }
  }
}
