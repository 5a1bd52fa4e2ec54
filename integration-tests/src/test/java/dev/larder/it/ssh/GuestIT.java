package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Installation;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * How a mount treats a login node, and the user's own ssh. The node limits addresses to 1 GiB. Each
 * test has an alias and a port of its own, so that one's logins do not hold up another's.
 */
class GuestIT {
  private static final Duration PATIENCE = Duration.ofSeconds(120);
  private static final Account ANN = new Account("ann", 60901, "/bin/bash");
  private static final String SHARING = "ControlMaster auto\nControlPath ~/.ssh/%n.socket";

  @RegisterExtension static final Rig RIG = new Rig();

  private static SshHost host;
  private static Laptop laptop;

  @BeforeAll
  static void start() throws IOException {
    host = new SshHost(RIG, "host", List.of(ANN), SshHost.NO_LARDER, "LogLevel DEBUG1");
    Files.writeString(host.home(ANN).resolve(".bashrc"), "ulimit -v 1048576\n");
    laptop = new Laptop(RIG);
  }

  @AfterAll
  static void printLogs() {
    System.err.println(
        RIG.shell()
            .run("tail -n 20 laptop/*/.local/state/larder/logs/* */*/.larder/servers/*/log")
            .stdout());
  }

  @Test
  void theUsersAgentSessionsAndAddressLimitAreRespected() {
    alias("own", true, SHARING + "\nForwardAgent yes\nIdentityAgent SSH_AUTH_SOCK");
    String script =
        """
        eval "$(ssh-agent -a ~/agent)" > /dev/null
        larder mount ann@own: own
        head -c 30M /dev/urandom > large
        cp large own/large
        for i in $(seq 30); do echo $i > own/$i & done; wait
        coproc ssh -a ann@own cat
        echo before >&"${COPROC[1]}"; read -r before <&"${COPROC[0]}"
        larder unmount own >&2
        echo after >&"${COPROC[1]}"; read -r after <&"${COPROC[0]}"
        echo "$before $after"
        """;
    assertThat(laptop.ok("one", script)).isEqualTo("before after");
    assertThat(host.log()).contains("request exec").doesNotContain("auth-agent-req");
    assertThat(host.home(ANN).resolve("large"))
        .hasSameBinaryContentAs(RIG.scratch().resolve("laptop/one/large"));
  }

  @Test
  @Tag("long")
  void aSharedConnectionIsUsedUntilItGoesDeadAndNoProgramIsSoughtInTheMount() {
    Relay relay = alias("shared", true, SHARING + "\nControlPersist 300");
    laptop.ok("one", "ssh ann@shared true > /dev/null 2>&1; ln -s shared/bin tools");
    long logins = count("Accepted publickey");
    laptop.ok("one", "PATH=~/shared/bin:~/tools:$PATH larder mount ann@shared: shared --timeout 4");
    assertThat(count("Accepted publickey")).isEqualTo(logins);

    relay.roam();
    await()
        .atMost(PATIENCE)
        .until(() -> laptop.run("one", "echo back > shared/woken").exitCode() == 0);
    assertThat(host.home(ANN).resolve("woken")).hasContent("back");
    assertThat(laptop.ok("one", "grep -z ^PATH= /proc/$(pgrep -nf 'ann@shared [s]h$')/environ"))
        .endsWith(Installation.PLACE + "/bin:/usr/bin:/bin\0")
        .doesNotContain("shared", "tools");
    laptop.ok("one", "larder unmount shared");
  }

  @Test
  void aLoginThatNoOneAttendsSendsNoEmptyPasswordAndSaysWhyItFailed() {
    Map<String, String> cases =
        Map.of(
            "headless", "SSH_ASKPASS=/bin/echo larder mount --offline ann@headless: headless",
            "cancelled",
                "SSH_ASKPASS=/bin/false DISPLAY=:9 larder mount --offline ann@cancelled: cancelled",
            "jump", "larder mount --offline ann@127.0.0.1: jump -o ProxyJump=ann@jump");
    cases.forEach(
        (name, mount) -> {
          alias(name, false, "LogLevel QUIET");
          Result refused = laptop.run("one", "unset DISPLAY WAYLAND_DISPLAY; " + mount);
          assertThat(refused.stderr()).as(name).contains("cannot log in", "Permission denied");
        });
    assertThat(host.log()).doesNotContain("Failed password");
  }

  @Test
  void aMountThatMayWorkOfflineStartsFromItsCacheOnASilentLink() {
    Relay relay = alias("silent", true, "");
    String mount = "larder mount ann@silent: silent --when-offline write";
    laptop.ok("one", mount + "; echo packed > silent/trip; ls silent; larder unmount silent");
    relay.silence();
    Result started = laptop.run("one", mount + "; echo away >> silent/trip; cat silent/trip");
    assertThat(started.ok()).isEqualTo("packed\naway");
    assertThat(started.stderr()).contains("starting offline", "no answer in 4 s");
    relay.heal();
    await()
        .atMost(PATIENCE)
        .untilAsserted(() -> assertThat(host.home(ANN).resolve("trip")).hasContent("packed\naway"));
    laptop.ok("one", "larder unmount silent");
  }

  @Test
  @Tag("long")
  void aSlowAnswerToSshsQuestionsIsAwaitedAndThatLoginOutlastsTheServer() {
    alias("typed", true, "");
    String mount = "larder mount ann@typed: typed --when-offline write";
    laptop.ok("one", mount + "; ls typed; larder unmount typed; : > .ssh/typed");
    String atTerminal =
        """
        python3 - <<'END'
        import os, pty, time
        pid, terminal = pty.fork()
        if pid == 0:
            os.execlp("sh", "sh", "-c", os.environ["MOUNT"] + " -o UserKnownHostsFile=none-yet; echo done $?")
        seen = b""
        answers = {b"(yes/no": "yes", b"password:": os.environ["PASSWORD"]}
        while b"done " not in seen or not seen.endswith(b"\\n"):
            seen += os.read(terminal, 4096)
            for question in [each for each in answers if each in seen]:
                time.sleep(4.5)
                os.write(terminal, answers.pop(question).encode() + b"\\n")
        os.close(terminal)
        os.waitpid(pid, 0)
        print(seen.decode())
        END
        """;
    Job typing =
        laptop.start("one", atTerminal, Map.of("MOUNT", mount, "PASSWORD", host.password()));
    assertThat(typing.await(PATIENCE).ok())
        .contains("password:", "done 0")
        .doesNotContain("offline");

    host.servers(ANN).forEach(ProcessHandle::destroyForcibly);
    await()
        .atMost(PATIENCE)
        .until(
            () ->
                laptop
                        .run("one", "echo on > typed/later; sync typed/later; larder sync typed")
                        .exitCode()
                    == 0);
    assertThat(host.home(ANN).resolve("later")).hasContent("on");
    assertThat(count("Accepted password")).isOne();
    laptop.ok("one", "larder unmount typed");
  }

  @Test
  @Tag("long")
  void twoMountsStayUnderUfwsLimitInAnOutageAndThenReturn() throws IOException {
    Relay relay =
        alias(
            "limited",
            true,
            "ProxyCommand bash -c 'date +%%s >> ~/connections; exec ~/connect %p'");
    String connect =
        "#!/bin/bash\nexec 3<> /dev/tcp/127.0.0.1/$1\ncat <&0 >&3 2> /dev/null &\nexec cat <&3\n";
    laptop
        .start(
            "one",
            """
            echo "$CONNECT" > connect; chmod +x connect; mkdir second
            larder mount ann@limited: limited; larder mount ann@limited: second
            """,
            Map.of("CONNECT", connect))
        .await(PATIENCE)
        .ok();
    relay.refuse();
    await().atMost(PATIENCE).until(() -> connections().size() >= 6);
    relay.heal();
    await()
        .atMost(PATIENCE)
        .until(() -> laptop.run("one", "echo a > limited/a; echo b > second/b").exitCode() == 0);
    List<Long> times = connections();
    for (int fifth = 4; fifth < times.size(); fifth++) {
      assertThat(times.get(fifth) - times.get(fifth - 4))
          .as("%s", times)
          .isGreaterThanOrEqualTo(30);
    }
    laptop.ok("one", "larder unmount limited; larder unmount second");
  }

  private static List<Long> connections() throws IOException {
    return Files.readAllLines(RIG.scratch().resolve("laptop/one/connections")).stream()
        .map(Long::valueOf)
        .toList();
  }

  /** Also makes a mount point of that name. */
  private static Relay alias(String name, boolean withKey, String settings) {
    Relay relay = RIG.relay(host.port());
    laptop
        .start(
            "one",
            "mkdir $NAME; printf 'Host %s\\n%s\\n' $NAME \"$SETTINGS\" >> .ssh/config; chmod 600 .ssh/config",
            Map.of("NAME", name, "SETTINGS", settings))
        .await(PATIENCE)
        .ok();
    laptop.configure("one", name, host, relay.port(), withKey);
    return relay;
  }

  private static long count(String text) {
    return host.log().lines().filter(line -> line.contains(text)).count();
  }
}
