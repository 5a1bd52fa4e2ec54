package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** An ordinary user, whose files are on another disk than the home that has their history. */
class HistoryOverSshIT {
  private static final SshHost.Account ANN = new SshHost.Account("ann", 60977, "/bin/sh");

  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aTreeComesBackFromTheHomeWithinTheMountsLimits() throws IOException {
    rig.shell()
        .ok(
            "mkdir home scratch; for disk in home scratch; do mount -t tmpfs -o size=100M,uid=60977,mode=755 none $disk; done; install -d -o 60977 scratch/kept scratch/off");
    SshHost host = new SshHost(rig, "host", List.of(ANN), "mount --bind home \"$FILES/ann\"", "");
    Laptop laptop = new Laptop(rig);
    laptop.configure("one", "host", host, host.port(), true);

    String said =
        laptop.ok(
            "one",
            """
            mkdir m off
            larder mount ann@host:%1$s/kept m --write-back --history-size 9M --history-age 30d
            larder mount ann@host:%1$s/off off --history off
            echo unkept > off/f; rm off/f
            mkdir -p m/t/locked; echo old > m/t/locked/f; echo kept > m/t/g; chmod 444 m/t/g
            chmod 555 m/t/locked; sync m/t; then=$(date -Ins)
            chmod u+w m/t/locked; echo new > m/t/locked/f; : > m/t/locked/new; chmod u-w m/t/locked
            rm -f m/t/g; larder restore m/t --at "$then" > /dev/null
            stat -c %%a m/t/locked m/t/g; cat m/t/locked/* m/t/g; larder history m | tail -1
            """
                .formatted(rig.dir("scratch")));

    assertThat(said)
        .startsWith("555\n444\nold\nkept\n")
        .endsWith("9.0 MiB, and keeps changes for 30 days.");
    assertThat(
            rig.shell()
                .ok("find scratch -type f | sort; ! grep -rq unkept home/.larder/*/*/archive"))
        .isEqualTo("scratch/kept/t/g\nscratch/kept/t/locked/f");
  }
}
