package dev.larder.cli.ssh;

import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * {@code [USER@]HOST:PATH}.
 *
 * @param login {@code [USER@]HOST}, which ssh cannot take for an option, nor a shell for code
 * @param path as typed: from the home directory, unless it starts with a slash
 */
public record SshAddress(String login, String path) {
  private static final Pattern FORM =
      Pattern.compile("(?:([^/:]*)@)?(?:\\[([^\\]/]*)\\]|([^/:\\[]*)):(.*)", Pattern.DOTALL);

  private static final Pattern USER = Pattern.compile("[\\p{L}\\p{N}_][\\p{L}\\p{N}_.@+\\\\-]*");
  private static final Pattern HOST = Pattern.compile("[\\w:][\\w.:+%-]*");

  /** Empty if the text does not have this form. Refuses a user or host that is not a name. */
  static Optional<SshAddress> parse(String typed) {
    Matcher parts = FORM.matcher(typed);
    if (!parts.matches()) {
      return Optional.empty();
    }
    String user = parts.group(1);
    String host = parts.group(2) != null ? parts.group(2) : parts.group(3);
    if (user != null && !USER.matcher(user).matches()) {
      throw notAName(typed, user, "user");
    }
    if (!HOST.matcher(host).matches()) {
      throw notAName(typed, host, "host");
    }
    return Optional.of(new SshAddress(user == null ? host : user + "@" + host, parts.group(4)));
  }

  private static SetupException notAName(String typed, String part, String role) {
    return new SetupException(
        SetupException.Kind.INPUT,
        "'"
            + Text.printable(typed)
            + "' is not an address: '"
            + Text.printable(part)
            + "' cannot name a "
            + role
            + "; write [USER@]HOST:PATH, or HOST:PORT");
  }

  @Override
  public String toString() {
    return login.replaceFirst("([^@]*:[^@]*)$", "[$1]") + ":" + path;
  }
}
