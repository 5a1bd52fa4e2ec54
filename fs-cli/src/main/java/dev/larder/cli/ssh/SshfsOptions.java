package dev.larder.cli.ssh;

import dev.larder.cli.input.MountOptions;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;

/**
 * Sorts out of {@code -o} what people bring along from sshfs.
 *
 * @param forSsh each as {@code Keyword=value}
 * @param forFuse all that are not sshfs's
 */
public record SshfsOptions(List<String> forSsh, List<String> forFuse) {
  public static final SshfsOptions NONE = new SshfsOptions(List.of(), List.of());

  /** The keywords of ssh_config that say how to reach a host and log in. */
  private static final Set<String> SSH_KEYWORDS =
      words(
          """
          addkeystoagent addressfamily batchmode bindaddress bindinterface canonicaldomains
          canonicalizehostname casignaturealgorithms certificatefile challengeresponseauthentication
          checkhostip ciphers compression connectionattempts connecttimeout controlmaster controlpath
          controlpersist fingerprinthash globalknownhostsfile gssapiauthentication
          gssapidelegatecredentials hashknownhosts hostbasedauthentication hostkeyalgorithms
          hostkeyalias hostname identitiesonly identityagent identityfile ipqos
          kbdinteractiveauthentication kbdinteractivedevices kexalgorithms knownhostscommand loglevel
          macs nohostauthenticationforlocalhost numberofpasswordprompts passwordauthentication
          pkcs11provider port preferredauthentications proxycommand proxyjump proxyusefdpass
          pubkeyacceptedalgorithms pubkeyacceptedkeytypes pubkeyauthentication rekeylimit
          revokedhostkeys securitykeyprovider sendenv serveralivecountmax serveraliveinterval setenv
          stricthostkeychecking tcpkeepalive updatehostkeys user userknownhostsfile verifyhostkeydns
          """);

  /** ssh starts in the root directory, so these must not be relative. */
  private static final Set<String> FILES = words("identityfile certificatefile userknownhostsfile");

  /** What Larder does anyway. */
  private static final Set<String> ALWAYS_SO = words("reconnect idmap=user ssh_protocol=2");

  /** Options, and why Larder has none of them. */
  private static final Map<String, String> REASONS =
      Map.ofEntries(
          Map.entry(
              "idmap uidfile gidfile nomap",
              "the server's user and yours trade places, as with idmap=user, and other ids pass through"),
          Map.entry(
              "follow_symlinks transform_symlinks",
              "symbolic links stay as they are, and are resolved on this machine"),
          Map.entry(
              "cache cache_timeout cache_stat_timeout cache_dir_timeout cache_link_timeout dir_cache dcache_max_size"
                  + " dcache_timeout dcache_stat_timeout dcache_dir_timeout dcache_link_timeout"
                  + " dcache_clean_interval dcache_min_clean_interval",
              "the server reports every change, so nothing cached needs a timeout; see cache-size="),
          Map.entry("sshfs_sync", "write-through makes every write wait for the server"),
          Map.entry(
              "no_readahead sync_readdir max_conns", "Larder decides what to fetch, and when"),
          Map.entry("delay_connect no_check_root", "offline starts without waiting for the server"),
          Map.entry(
              "password_stdin",
              "ssh asks for a password itself, at the terminal or through SSH_ASKPASS"),
          Map.entry(
              "sftp_server workaround disable_hardlink", "Larder runs its own server, not SFTP"),
          Map.entry(
              "directport vsock passive slave",
              "to do without ssh, run 'larder serve' and mount HOST:PORT"),
          Map.entry("ssh_protocol", "only version 2 of ssh is still in use"),
          Map.entry("sshfs_debug sshfs_verbose", "verbose traces calls in the log"));

  public static SshfsOptions sort(List<String> options) {
    List<String> forSsh = new ArrayList<>();
    List<String> forFuse = new ArrayList<>();
    for (String option : options) {
      String name = MountOptions.name(option);
      if (SSH_KEYWORDS.contains(name.toLowerCase(Locale.ROOT))) {
        forSsh.add(forSsh(name, option.substring(Math.min(option.length(), name.length() + 1))));
      } else if (!ALWAYS_SO.contains(option)) {
        REASONS.forEach(
            (names, reason) -> {
              if (words(names).contains(name)) {
                throw refusal(
                    "leave out sshfs's option '" + Text.printable(option) + "': " + reason);
              }
            });
        forFuse.add(option);
      }
    }
    return new SshfsOptions(forSsh, forFuse);
  }

  private static String forSsh(String keyword, String value) {
    if (value.isEmpty()) {
      throw refusal("write the option as " + keyword + "=VALUE");
    }
    if (!FILES.contains(keyword.toLowerCase(Locale.ROOT)) || value.equals("none")) {
      return keyword + "=" + value;
    }
    String file =
        value.matches("(?s)[/~%$].*")
            ? value
            : NativeText.text(UserPaths.absolute(value)).replace("%", "%%");
    return keyword + "=\"" + file.replace("\\", "\\\\").replace("\"", "\\\"") + "\"";
  }

  /** For a mount that does not go through ssh. */
  public void requireNoneForSsh() {
    if (!forSsh.isEmpty()) {
      throw refusal(
          "'"
              + MountOptions.name(forSsh.get(0))
              + "' is an option of ssh, which this mount does not use:"
              + " write [USER@]HOST:PATH to mount over ssh, or HOST:PORT for the port of 'larder serve'");
    }
  }

  private static Set<String> words(String text) {
    return Set.of(text.strip().split("\\s+", -1));
  }

  private static SetupException refusal(String message) {
    return new SetupException(SetupException.Kind.INPUT, message);
  }
}
