package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Ann's login reaches directories of root's through a second group and through an ACL. */
class GroupsIT {
  private static final SshHost.Account ANN = new SshHost.Account("ann", 60921, "/bin/sh");

  @RegisterExtension static final Rig RIG = new Rig();

  private static Laptop laptop;

  @BeforeAll
  static void mount() throws IOException {
    RIG.shell()
        .ok(
            """
            mkdir -p srv/{group,acl,barred,others}; cd srv
            for d in *; do echo "$d" > "$d/f"; done
            echo revocable > acl/revocable
            chgrp -R 60930 group; chmod 2770 group; chmod 660 group/f
            chmod -R go= acl; setfacl -R -m u:60921:rwX acl
            chmod -R a+rwX barred; setfacl -R -m u:60921:rX barred
            """);
    SshHost host =
        new SshHost(
            RIG,
            "host",
            List.of(ANN),
            "echo project:x:60930:ann > \"$FILES/group\"; mount --bind \"$FILES/group\" /etc/group",
            "");
    laptop = new Laptop(RIG);
    laptop.configure("one", "host", host, host.port(), true);
    laptop.allowOthers();
    laptop.ok(
        "one",
        "mkdir m; larder mount ann@host:" + RIG.dir("srv") + " m --write-back -o allow_other");
  }

  @ParameterizedTest
  @ValueSource(strings = {"group", "acl"})
  void theMountMayDoWhatTheLoginMay(String directory) {
    assertThat(
            laptop.ok(
                "one",
                """
                cd m/%s; test -w f; cat f; echo more >> f; touch f; cp -p f copy; sed -i s/more/most/ copy
                mkdir sub; chmod u+w sub; echo new > sub/new; mv copy sub; larder sync > /dev/null
                """
                    .formatted(directory)))
        .isEqualTo(directory);
    assertThat(
            RIG.shell()
                .with("DIR", directory)
                .ok("cd srv/$DIR; tail -qn1 f sub/copy sub/new; stat -c %u f"))
        .isEqualTo("more\nmost\nnew\n0");
  }

  @Test
  void ownersShowAsTheyAreAndNewFilesGetTheGroup() {
    assertThat(
            laptop.ok(
                "one",
                "cd m/group; mkdir d; chmod 770 d; touch d/f; larder sync > /dev/null; stat -c '%u %g %a' . f"))
        .isEqualTo("0 60930 2770\n0 60930 660");
    assertThat(RIG.shell().ok("stat -c %g srv/group/d/f")).isEqualTo("60930");
  }

  @Test
  void otherLocalUsersGainNothing() {
    laptop.ok("one", "cat m/group/f m/acl/f");
    assertThat(laptop.ok("two", "cat ../one/m/others/f")).isEqualTo("others");
    for (String attempt :
        List.of("cat group/f", "cat acl/f", "ls group", "stat acl/f", "touch group/new")) {
      assertThat(laptop.run("two", "cd ../one/m; " + attempt).stderr())
          .as(attempt)
          .contains("Permission denied");
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"one", "two"})
  void whatTheLoginMayNotDoFailsAtOnceAndIsNotJournalled(String user) {
    for (String attempt : List.of("echo x >> f", "touch new", "mkdir new", "rm -f f", "mv f g")) {
      assertThat(laptop.run(user, "cd ../one/m/barred; cat f; " + attempt).stderr())
          .as(attempt)
          .contains("Permission denied");
    }
  }

  @Test
  void aCachedFileClosesWhenTheLoginLosesItsRight() {
    assertThat(laptop.ok("one", "cat m/acl/revocable")).isEqualTo("revocable");
    RIG.shell().ok("setfacl -x u:60921 srv/acl/revocable");
    await()
        .atMost(Duration.ofSeconds(60))
        .until(
            () -> laptop.run("one", "cat m/acl/revocable").stderr().contains("Permission denied"));
  }
}
