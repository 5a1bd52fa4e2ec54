package dev.larder.it.cli;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The Debian package and the tarball, used from outside the checkout. */
class PackageIT {
  @RegisterExtension final Rig rig = new Rig();

  private Shell shell() {
    // Without the checkout's launcher on the PATH.
    return rig.shell()
        .with("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
        .with("BUILT", Rig.root().resolve("fs-cli/target"));
  }

  @Test
  @Tag("long")
  void thePackageInstallsServesMountsAndGoes() throws IOException {
    Path script = rig.scratch().resolve("use-package.sh");
    try (var in = PackageIT.class.getResourceAsStream("use-package.sh")) {
      Files.copy(in, script);
    }
    // The script installs into overlays, which end with the namespaces, and so do its processes.
    Result result =
        shell()
            .exec(
                "unshare",
                "--mount",
                "--net",
                "--pid",
                "--kill-child",
                "--mount-proc",
                "bash",
                script.toString());
    assertThat(result.ok()).endsWith("removed");
  }

  @Test
  @Tag("long")
  void theTarballRunsWhereverItIsUnpacked() {
    String output =
        shell()
            .ok(
                """
                mkdir 'un packed' export point
                tar -xzf "$BUILT"/larder-*.tar.gz -C 'un packed' --strip-components 1
                ln -s 'un packed/bin/larder' larder
                ./larder --version
                ./larder mount --serve export point
                echo through > point/file
                [[ $(./larder mount --serve export 'un packed' 2>&1) == *"mounted already on $PWD/point"* ]]
                ./larder unmount point >&2
                cat export/file
                cd 'un packed'
                ls sbin/mount.larder lib/systemd/system/larder-{server,mount}@.service share/man/man1/larder.1.gz \\
                  share/bash-completion/completions/larder >&2
                """);
    assertThat(output).matches("larder \\d+\\.\\d+\\.\\d+\nthrough");
  }

  @Test
  @Tag("long")
  void anOrdinaryUserMountsAndRootCanLook() {
    String asUser =
        """
        cd ~ && point=$(printf 'caf\\303\\251') && mkdir export "$point"
        larder mount --serve export "$point"
        echo through > "$point/file"
        larder pin "$point"
        larder unmount "$point"
        larder mount --serve export "$point" -o nosymfollow 2>&1 | grep 'only root'
        larder mount --serve export "$point"
        """;
    // A private /dev/fuse that anyone may open, as on a desktop, and a private /tmp for the socket.
    String asRoot =
        """
        mkdir -p stage && mount -t tmpfs none stage && mkdir stage/{tmp,home}
        tar -xzf "$BUILT"/larder-*.tar.gz -C stage --strip-components 1
        mknod -m 666 stage/fuse c 10 229 && mount --bind stage/fuse /dev/fuse
        chmod 1777 stage/tmp && chown 65534 stage/home
        mount --bind stage /mnt && mount --bind /mnt/tmp /tmp && cd /
        PATH=/mnt/bin:$PATH
        setpriv --reuid 65534 --regid 65534 --clear-groups env -i "PATH=$PATH" HOME=/mnt/home sh -ec "$AS_USER"
        pid=$(larder status "/mnt/home/$(printf 'caf\\303\\251')" --json | sed -E 's/.*"pid":([0-9]+).*/\\1/')
        kill "$pid"
        timeout 30 tail --pid "$pid" -s 0.1 -f /dev/null
        cat /mnt/home/export/file
        grep ' /mnt/home/' /proc/self/mounts || echo 'not mounted'
        """;
    Result result =
        shell()
            .with("AS_USER", asUser)
            .exec(
                "unshare",
                "--mount",
                "--pid",
                "--kill-child",
                "--mount-proc",
                "bash",
                "-ec",
                asRoot);
    assertThat(result.ok())
        .contains("Pinned caf\u00e9: 1 file", "Unmounted ")
        .endsWith("through\nnot mounted");
  }
}
