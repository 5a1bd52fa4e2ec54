package dev.larder.it.semantics;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Installation;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Server and mount as two ordinary users. /dev/fuse may be root-only, so everything runs in a
 * private mount namespace that has a device node of its own.
 */
class UnprivilegedIT {
  private static final Duration PATIENCE = Duration.ofSeconds(60);
  private static final int SERVER_USER = 1; // daemon
  private static final int MOUNT_USER = 65534; // nobody

  @RegisterExtension static final Rig RIG = new Rig();

  private static Job namespace;
  private static Job server;

  @BeforeAll
  static void start() {
    RIG.shell()
        .ok(
            "mkdir -p dev server/export user/mount; chown -R daemon: server; chown -R nobody: user");
    namespace =
        Installation.atHand(RIG)
            .start(
                """
                exec unshare --mount --propagation private sh -ec '
                  mount --bind "$TREE" "$PLACE"
                  mount -t tmpfs tmpfs dev
                  mknod -m 666 dev/fuse c 10 229
                  mount --bind dev/fuse /dev/fuse
                  echo ready
                  read -r line'
                """);
    namespace.awaitLine("ready", PATIENCE);
    server =
        as(SERVER_USER, "server", "exec larder serve export --listen 127.0.0.1:0 --key-file key");
    String serving = server.awaitLine("Serving ", PATIENCE);
    String address = serving.substring(serving.lastIndexOf(' ') + 1);
    RIG.shell().ok("install -o nobody -m 600 server/key user/key");
    as(MOUNT_USER, "user", "exec larder mount " + address + " mount --key-file key --foreground")
        .awaitLine("Mounted ", PATIENCE);
  }

  /** The rig prints the logs of its own servers only. */
  @AfterAll
  static void printServerLog() {
    if (server != null) {
      System.err.printf("--- log of the server%n%s%s%n", server.stdout(), server.stderr());
    }
  }

  @Test
  void theServerUsersFilesAppearAsTheMountingUsers() {
    RIG.shell().ok("echo root > server/export/roots; chmod 644 server/export/roots");
    awaitOnMount("roots");
    String owners =
        onMount(
            """
            mkdir d
            echo data > d/f
            chown nobody: d/f
            cp -p d/f d/copy
            stat -c %u:%g . d d/f d/copy roots | xargs
            """);
    assertThat(owners).isEqualTo("65534:65534 65534:65534 65534:65534 65534:65534 0:0");
    assertThat(
            RIG.shell()
                .ok("stat -c %u:%g server/export/d{,/f,/copy} | uniq; cat server/export/d/f"))
        .isEqualTo("1:1\ndata");
  }

  @Test
  void readOnlyFilesCanBeCreatedAndPublishedInSteps() {
    onMount(
        """
        for mask in 222 777; do
          (umask "$mask"; exec 3> "mask$mask"; echo one >&3; dd conv=fsync status=none <<< two >&3; echo three >&3)
        done
        """);
    assertThat(RIG.shell().ok("cd server/export; (stat -c %a mask222 mask777; cat mask*) | xargs"))
        .isEqualTo("444 0 one two three one two three");
  }

  @Test
  void gitWorks() {
    String log =
        onMount(
            """
            git init -q repository
            cd repository
            echo data > f
            git add f
            git -c user.name=Test -c user.email=test@example.org commit -qm first
            git gc -q
            git fsck --full
            git log --format=%s
            """);
    assertThat(log).isEqualTo("first");
  }

  @Test
  void whatTheServerUserMayNotDoIsRefused() {
    RIG.shell().ok("cd server/export; echo secret > closed; chmod 600 closed");
    awaitOnMount("closed");
    String errors = onMount("touch mine; ! cat closed 2>&1; ! chown root mine 2>&1");
    assertThat(errors).contains("Permission denied", "Operation not permitted");
  }

  /** A direct edit may take up to a second to show. */
  private static void awaitOnMount(String name) {
    onMount("until test -e " + name + "; do sleep 0.05; done");
  }

  private static String onMount(String script) {
    return as(MOUNT_USER, "user", "cd mount\n" + script).await(PATIENCE).ok();
  }

  private static Job as(int user, String home, String script) {
    return RIG.shell()
        .with("NAMESPACE", namespace.pid())
        .with("USER_ID", user)
        .with("HOME", RIG.dir(home))
        .with("PATH", Installation.PLACE + "/bin:/usr/bin:/bin")
        .with("LC_ALL", "C")
        .with("SCRIPT", "cd\n" + script)
        .start(
            """
            unset "${!XDG_@}"
            exec nsenter --target "$NAMESPACE" --mount \\
              setpriv --reuid "$USER_ID" --regid "$USER_ID" --clear-groups bash -euo pipefail -c "$SCRIPT"
            """);
  }
}
