package dev.larder.cli.ssh;

import dev.larder.cli.input.NativeText;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.FsException;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * What a mount's first argument names.
 *
 * @param servers for ssh, one that stands for the address
 * @param directory the subdirectory of a TCP server's export
 */
public record Source(List<Endpoint> servers, RemotePath directory, @Nullable SshAddress ssh) {
  private static final String IPV6 =
      "(?:[\\p{XDigit}:]*::[\\p{XDigit}:.]*|(?:\\p{XDigit}+:){6,7}[\\p{XDigit}.]+)(?:%[\\w.-]+)?";

  /** What follows a colon is a port if it is all digits. */
  private static final Pattern ONE_SERVER =
      Pattern.compile("\\s*(?:" + IPV6 + "|(?:\\[[^\\]@]*\\]|[^:@]*)(?::[0-9]+)?)\\s*");

  /** The whole export of these servers. */
  public static Source of(List<Endpoint> servers) {
    return new Source(servers, RemotePath.ROOT, null);
  }

  /** Reads {@code HOST[:PORT][,HOST[:PORT]]...[/DIRECTORY]} or {@code [USER@]HOST:PATH}. */
  public static Source parse(String typed) {
    int slash = typed.indexOf('/');
    String servers = slash < 0 ? typed : typed.substring(0, slash);
    if (!Stream.of(servers.split(",", -1)).allMatch(ONE_SERVER.asMatchPredicate())) {
      SshAddress ssh =
          SshAddress.parse(typed)
              .orElseThrow(
                  () ->
                      invalid(
                          typed,
                          "to mount over ssh write USER@HOST:PATH, or USER@HOST: for the home directory"));
      return new Source(List.of(Endpoint.named(ssh.toString())), RemotePath.ROOT, ssh);
    }
    if (slash >= 0 && servers.matches("[.~]*")) {
      throw invalid(typed, "write HOST:PATH or HOST:PORT, or mount a local directory with --serve");
    }
    return new Source(
        Endpoint.parseList(servers),
        slash < 0 ? RemotePath.ROOT : pathOf(typed, typed.substring(slash)),
        null);
  }

  /** A directory of an export. {@code whole} is the argument that it is part of. */
  public static RemotePath pathOf(String whole, String path) {
    List<String> names = Stream.of(path.split("/", -1)).filter(name -> !name.equals(".")).toList();
    String problem = "'..' cannot be part of it";
    if (!names.contains("..")) {
      try {
        return RemotePath.of(NativeText.bytes(String.join("/", names)));
      } catch (FsException e) {
        problem = e.getMessage();
      }
    }
    throw new SetupException(
        SetupException.Kind.INPUT,
        "'" + Text.printable(whole) + "' names no directory of an export: " + problem);
  }

  private static SetupException invalid(String typed, String fix) {
    return new SetupException(
        SetupException.Kind.INPUT, "'" + Text.printable(typed) + "' is not an address: " + fix);
  }

  /** In one spelling, with every port. */
  @Override
  public String toString() {
    return String.join(",", servers.stream().map(Endpoint::toString).toList())
        + (directory.isRoot() ? "" : "/" + NativeText.decode(directory.bytes()));
  }
}
