package dev.larder.it.bench;

import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** An sshd on loopback with keys and a configuration of its own, and the peers that mount it. */
final class Sshd {
  private final Shell shell;
  private final Path home;
  private final String user = System.getProperty("user.name");
  private final int port;

  Sshd(Rig rig) throws IOException {
    home = rig.dir("ssh");
    shell = rig.shell().with("HOME", home);
    try (ServerSocket free = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      port = free.getLocalPort();
    }
    shell.ok(
        """
        cd "$HOME"
        for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done
        echo "bench $(cat host.pub)" > known_hosts
        """);
    // Its own HOME, so that no peer waits for the user's shell profile. Larder's server there
    // ends with its last mount.
    Path config =
        Files.writeString(
            home.resolve("sshd_config"),
            """
            ListenAddress 127.0.0.1:%d
            HostKey "%2$s/host"
            AuthorizedKeysFile "%2$s/user.pub"
            AuthenticationMethods publickey
            StrictModes no
            PidFile none
            PermitUserRC no
            DisableForwarding yes
            MaxStartups 200
            SetEnv "HOME=%2$s" LARDER_JAVA_OPTS=-Dlarder.idleMillis=1000
            Subsystem sftp internal-sftp
            """
                .formatted(port, home));
    Job sshd = shell.spawn(List.of("/usr/sbin/sshd", "-D", "-e", "-f", config.toString()));
    await("sshd").until(() -> sshd.stderr().contains("Server listening") || !sshd.isAlive());
    if (!sshd.isAlive()) {
      throw new AssertionError("sshd did not start: " + sshd.stderr());
    }
  }

  int port() {
    return port;
  }

  String address(Path export) {
    return user + "@127.0.0.1:" + export;
  }

  /** Larder's flags for the key and the cipher that sshfs uses. */
  Launch larder(int viaPort) {
    return Launch.with(
        "--ssh-command",
        "ssh -F /dev/null",
        "-o",
        "port=%d,Ciphers=aes128-gcm@openssh.com,BatchMode=yes,IdentitiesOnly=yes,HostKeyAlias=bench"
            .formatted(viaPort),
        "-o",
        "IdentityFile=%1$s/user,UserKnownHostsFile=%1$s/known_hosts".formatted(home));
  }

  /** Its commands share one login, which lasts for a few seconds after the last. */
  String command(int viaPort) {
    return ("ssh -F /dev/null -p %1$d -o BatchMode=yes -o IdentitiesOnly=yes -o HostKeyAlias=bench"
            + " -i %2$s/user -o UserKnownHostsFile=%2$s/known_hosts -o ControlMaster=auto"
            + " -o ControlPath=%2$s/%1$d -o ControlPersist=3 %3$s@127.0.0.1")
        .formatted(viaPort, home, user);
  }

  Job sshfs(int viaPort, Path export, Path mountPoint) {
    return peer(viaPort, export, mountPoint)
        .start(
            """
            exec sshfs -f -F /dev/null -p "$PORT" "$USER@127.0.0.1:$EXPORT" "$DIR" \\
              -o Ciphers=aes128-gcm@openssh.com,BatchMode=yes,IdentitiesOnly=yes \\
              -o IdentityFile="$HOME/user",UserKnownHostsFile="$HOME/known_hosts" \\
              -o HostKeyAlias=bench \\
              -o auto_cache,max_conns=4,max_read=65536,max_write=65536
            """);
  }

  /** The remote's settings spare rclone from running a checksum command for every file. */
  Job rclone(String command, int viaPort, Path export, Path mountPoint, Path cacheDir) {
    return peer(viaPort, export, mountPoint)
        .with("CACHE", cacheDir)
        .with("COMMAND", command)
        .start(
            """
            cat > "$DIR.conf" <<END
            [bench]
            type = sftp
            host = 127.0.0.1
            port = $PORT
            user = $USER
            key_file = $HOME/user
            shell_type = unix
            disable_hashcheck = true
            END
            exec "$COMMAND" mount "bench:$EXPORT" "$DIR" --config "$DIR.conf" --cache-dir "$CACHE" \\
              --vfs-cache-mode full --vfs-write-back 0s --transfers 16 --sftp-chunk-size 255k
            """);
  }

  private Shell peer(int viaPort, Path export, Path mountPoint) {
    return shell
        .with("USER", user)
        .with("PORT", viaPort)
        .with("EXPORT", export)
        .with("DIR", mountPoint);
  }
}
