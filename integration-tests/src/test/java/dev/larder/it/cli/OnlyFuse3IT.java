package dev.larder.it.cli;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * The packages on a machine that has no libfuse 2, and whose helper is only {@code fusermount3}.
 */
@Tag("long")
class OnlyFuse3IT {
  private static final String MACHINE =
      """
      mkdir layers && mount -t tmpfs -o mode=755 none layers
      for top in /usr /etc /var; do
        mkdir -p "layers$top"/{upper,work}
        mount -t overlay none $top -o "lowerdir=$top,upperdir=layers$top/upper,workdir=layers$top/work"
      done
      mount -t tmpfs none /run
      mknod -m 666 layers/fuse c 10 229 && mount --bind layers/fuse /dev/fuse
      cp "$BUILT"/larder_*_all.deb "$BUILT"/larder-*.tar.gz .
      dpkg --purge --force-depends --no-triggers libfuse2 libfuse2t64 >&2
      rm -f /bin/fusermount
      ldconfig
      if ldconfig -p | grep libfuse.so.2; then exit 1; fi

      mounts_as_nobody() {
        install -d -o 65534 home
        setpriv --reuid 65534 --regid 65534 --clear-groups env -i "PATH=$1:/usr/bin" "HOME=$PWD/home" bash -ec '
          cd; mkdir export point
          larder doctor >&2
          larder mount --serve export point
          echo through > point/file
          larder unmount point >&2
          cat export/file'
      }
      """;

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void theTarballMounts() {
    String script =
        """
        mkdir 'un packed é' && tar -xzf larder-*.tar.gz -C 'un packed é' --strip-components 1
        grep -rq 'LESSER GENERAL PUBLIC LICENSE' 'un packed é/share/doc/larder/libfuse'
        mounts_as_nobody "$PWD/un packed é/bin"
        """;
    assertThat(run(script)).isEqualTo("through");
  }

  @Test
  void thePackageMountsAndKeepsUpdatedbOutWhileItIsInstalled() {
    String script =
        """
        echo 'PRUNEFS="NFS fuse.sshfs"' > /etc/updatedb.conf
        # Making the class-data archive is slow, and not what is tried here.
        JAVA_HOME=/nowhere dpkg --install --no-triggers larder_*_all.deb >&2
        mounts_as_nobody /usr/bin
        cat /etc/updatedb.conf

        mkdir -p locate/{DEBIAN,etc}
        printf '%s\\n' 'Package: some-locate' 'Version: 1' 'Architecture: all' 'Maintainer: none' 'Description: none' > locate/DEBIAN/control
        echo /etc/updatedb.conf > locate/DEBIAN/conffiles
        printf '%s\\n' '# PRUNEFS="old"' 'PRUNEFS="nfs"' > locate/etc/updatedb.conf
        dpkg-deb --build locate locate.deb >&2
        rm /etc/updatedb.conf
        dpkg --install --no-triggers --force-confnew locate.deb >&2
        JAVA_HOME=/nowhere dpkg --triggers-only larder >&2
        cat /etc/updatedb.conf
        dpkg --remove --no-triggers larder >&2
        cmp /etc/updatedb.conf locate/etc/updatedb.conf
        """;
    assertThat(run(script).lines())
        .containsExactly(
            "through",
            "PRUNEFS=\"NFS fuse.sshfs fuse.larder\"",
            "# PRUNEFS=\"old\"",
            "PRUNEFS=\"nfs fuse.larder\"");
  }

  private String run(String script) {
    return rig.shell()
        .with("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
        .with("BUILT", Rig.root().resolve("fs-cli/target"))
        .exec(
            "unshare",
            "--mount",
            "--pid",
            "--kill-child",
            "--mount-proc",
            "bash",
            "-ec",
            MACHINE + script)
        .ok();
  }
}
