package dev.larder.it.ssh;

import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Installation;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.UUID;

/**
 * Debian's sshd on loopback, with throwaway keys and accounts, and Larder installed. It has mount
 * and process namespaces of its own, so the accounts exist nowhere else, and the servers that it
 * starts end with it.
 */
public final class SshHost {
  /** An account. Its home is in the rig, and {@link #password} or {@link #identity} opens it. */
  public record Account(String name, int uid, String shell) {}

  /** A set-up after which mounts must bring Larder. */
  public static final String NO_LARDER = "umount " + Installation.PLACE + "\n";

  private final Path files;
  private final String password = UUID.randomUUID().toString();
  private final int port;
  private final Job sshd;

  /**
   * @param setUp runs as root in the host's namespace, before sshd
   * @param settings further lines for sshd_config
   */
  public SshHost(Rig rig, String name, List<Account> accounts, String setUp, String settings)
      throws IOException {
    files = rig.dir(name);
    try (ServerSocket free = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      port = free.getLocalPort();
    }
    Files.writeString(
        files.resolve("sshd_config"),
        """
        ListenAddress 127.0.0.1:%d
        HostKey %2$s/host
        AuthorizedKeysFile %2$s/user.pub
        PermitRootLogin no
        StrictModes no
        PidFile none
        DisableForwarding yes
        %3$s
        """
            .formatted(port, files, withJvmOptions(settings)));
    String table =
        String.join(
            "\n",
            accounts.stream().map(each -> each.name + " " + each.uid + " " + each.shell).toList());
    Shell shell = Installation.atHand(rig).with("FILES", files).with("PASSWORD", password);
    shell
        .with("ACCOUNTS", table)
        .with("PORT", port)
        .ok(
            """
            cd "$FILES"
            for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done
            echo "throwaway $(cat host.pub)" > known_hosts
            printf '%s\\n' 'HostName 127.0.0.1' "Port $PORT" 'HostKeyAlias throwaway' 'IdentitiesOnly yes' \\
              'IdentityAgent none' "UserKnownHostsFile $FILES/known_hosts" > ssh_config
            grep -E '^(root|sshd):' /etc/passwd > passwd
            hash=$(perl -e 'print crypt($ENV{PASSWORD}, q($6$salt$))')
            while read -r name uid shell; do
              echo "$name:x:$uid:$uid::$FILES/$name:$shell" >> passwd
              echo "$name:$hash:20000::::::" >> shadow
              install -d -o "$uid" -g "$uid" "$name"
            done <<< "$ACCOUNTS"
            chmod a+r user.pub known_hosts ssh_config passwd
            """);
    sshd =
        shell
            .with("SET_UP", setUp)
            .start(
                """
                exec unshare --pid --fork --kill-child --mount-proc --propagation private sh -ec '
                  umount --all --lazy --no-canonicalize --types fuse.larder
                  mount --bind "$FILES/passwd" /etc/passwd
                  mount --bind "$FILES/shadow" /etc/shadow
                  mount -t tmpfs -o mode=755 none /run
                  mkdir /run/sshd
                  mount --bind "$TREE" "$PLACE"
                  eval "$SET_UP"
                  exec /usr/sbin/sshd -D -e -f "$FILES/sshd_config"'
                """);
    await("sshd").until(() -> sshd.stderr().contains("Server listening") || !sshd.isAlive());
    if (!sshd.isAlive()) {
      throw new AssertionError("sshd did not start: " + sshd.stderr());
    }
  }

  public int port() {
    return port;
  }

  public Path home(Account account) {
    return files.resolve(account.name);
  }

  // Of several SetEnv lines outside a Match block, sshd takes only the first.
  private static String withJvmOptions(String settings) {
    String variable = "SetEnv LARDER_JAVA_OPTS=";
    String all = settings.startsWith(variable) ? settings : variable + "\n" + settings;
    return all.replaceAll(
        "SetEnv (LARDER_JAVA_OPTS=)(\\S*)", "SetEnv \"$1" + Rig.JVM_OPTIONS + " $2\"");
  }

  /** A configuration for ssh that sends every host name here, and offers no key. */
  public Path clientConfig() {
    return files.resolve("ssh_config");
  }

  /** The private key, which only root can read. */
  public Path identity() {
    return files.resolve("user");
  }

  String password() {
    return password;
  }

  String log() {
    return sshd.stderr();
  }

  /** Larder's servers that run for this account. */
  public List<ProcessHandle> servers(Account account) {
    List<String> ending = List.of("ssh-server", home(account).resolve(".larder").toString());
    return ProcessHandle.of(sshd.pid()).stream()
        .flatMap(ProcessHandle::descendants)
        .filter(
            process ->
                List.of(process.info().arguments().orElse(new String[0])).containsAll(ending))
        .toList();
  }
}
