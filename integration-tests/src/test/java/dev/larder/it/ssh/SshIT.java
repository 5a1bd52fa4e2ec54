package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Two ordinary users mount from Ann's account on a host that has no Larder, at the same moment. One
 * mounts her home on {@code home}, and the other, with write-back, a directory in it on {@code
 * odd}.
 */
class SshIT {
  private static final Duration PATIENCE = Duration.ofSeconds(120);
  private static final String ODD = "it's a \"dir\", $(touch run) `touch run` \\ é";
  private static final Account ANN = new Account("ann", 60901, "/bin/bash");
  private static final Account TOM = new Account("tom", 60902, "/usr/bin/tcsh");

  @RegisterExtension static final Rig RIG = new Rig();

  private static SshHost host;
  private static Relay relay;
  private static Laptop laptop;
  private static Path home;
  private static String firstOutput;

  @BeforeAll
  static void mountTwice() throws IOException {
    host =
        new SshHost(
            RIG,
            "host",
            List.of(ANN, TOM),
            SshHost.NO_LARDER,
            "Match User tom\nSetEnv LARDER_JAVA_OPTS=-Dlarder.idleMillis=6000");
    home = host.home(ANN);
    RIG.shell()
        .with("HOME", home)
        .with("ODD", ODD)
        .ok(
            "cd; mkdir \"$ODD\"; echo 'echo Welcome; echo note >&2; printf \"no line end\"' > .bashrc; chown --reference=. .bashrc \"$ODD\"");
    relay = RIG.relay(host.port());
    laptop = new Laptop(RIG);
    laptop.configure("one", "host", host, relay.port(), true);
    laptop.configure("two", "host", host, relay.port(), true);
    Job whole = start("one", "mkdir home; larder mount ann@host: home");
    Job part = start("two", "mkdir odd; larder mount \"ann@host:$ODD\" odd --write-back");
    firstOutput = "";
    for (Job mount : List.of(whole, part)) {
      mount.await(PATIENCE).ok();
      firstOutput += mount.stderr();
    }
  }

  /** After an outage, logins wait for their turn. */
  @AfterEach
  void awaitBothMounts() {
    await()
        .atMost(PATIENCE)
        .until(
            () ->
                laptop.run("one", "touch home/.bashrc").exitCode() == 0
                    && laptop.run("two", "touch odd/.here; rm odd/.here; sync odd").exitCode()
                        == 0);
  }

  @AfterAll
  static void printLogs() {
    System.err.println(
        RIG.shell()
            .run("tail -n 30 laptop/*/.local/state/larder/logs/* */*/.larder/servers/*/log")
            .stdout());
  }

  @Test
  void aHostWithoutLarderGetsItAndRunsOnePrivateServer() {
    assertThat(firstOutput)
        .containsPattern("Copying Larder to ann@host \\(\\d+ MiB\\): 10% .* 100%\n")
        .doesNotContain("Welcome");
    assertThat(host.servers(ANN)).hasSize(1);
    Shell shell = RIG.shell().with("HOME", home).with("PID", host.servers(ANN).get(0).pid());
    assertThat(shell.ok("stat -c '%a %u' ~/.larder; ls -A ~/.larder/programs | wc -l"))
        .isEqualTo("700 60901\n1");
    assertThat(shell.ok("ss -Hlnp --tcp --udp --unix | grep \"pid=$PID,\" | cut -d' ' -f1"))
        .isEqualTo("u_str");
  }

  @Test
  void aHomeDirectoryShowsNothingOfTheServer() {
    assertThat(laptop.ok("one", "ls -A home")).contains(".bashrc").doesNotContain(".larder");
    assertThat(laptop.ok("one", "stat -c %U home/.bashrc")).isEqualTo("one");
    for (String attempt :
        List.of(
            "ls home/.larder",
            "mkdir home/.larder",
            "mkdir home/new; mv -T home/new home/.larder")) {
      assertThat(laptop.run("one", attempt).exitCode()).as(attempt).isNotZero();
    }
    assertThat(home.resolve(".larder/programs")).isDirectory();
  }

  @Test
  void aPathStaysText() {
    laptop.ok("two", "echo text > odd/plain; sync odd/plain");
    assertThat(
            RIG.shell()
                .with("FILE", home + "/" + ODD + "/plain")
                .ok("cat \"$FILE\"; stat -c %u \"$FILE\""))
        .isEqualTo("text\n60901");
    assertThat(RIG.shell().ok("find host laptop -name run")).isEmpty();
    assertThat(
            laptop.ok(
                "two",
                "findmnt -J -o SOURCE ~/odd | python3 -c 'import json, sys; print(json.load(sys.stdin)[\"filesystems\"][0][\"source\"])'"))
        .isEqualTo("ann@host:" + ODD);
  }

  @Test
  void twoClientsAgree() {
    for (int round = 0; round < 3; round++) {
      laptop.ok("two", "echo " + round + " > odd/shared");
      assertThat(
              start("one", "cat \"home/$ODD/shared\"; echo more >> \"home/$ODD/shared\"")
                  .await(PATIENCE)
                  .ok())
          .isEqualTo("" + round);
      assertThat(laptop.ok("two", "cat odd/shared")).isEqualTo(round + "\nmore");
    }
    try (Job holder =
        start("one", "exec 3< \"home/$ODD/shared\"; flock 3; echo locked; read -r line")) {
      holder.awaitLine("locked", PATIENCE);
      assertThat(laptop.run("two", "flock --nonblock odd/shared true").exitCode()).isOne();
    }
  }

  @Test
  void writingProgramsOutlastAKilledConnectionAndAKilledServer() {
    String writer =
        """
        mkdir $DIR/burst; cd $DIR/burst
        exec 3> large
        for i in $(seq 60); do
          echo $i > $i; seq $((i * 20000)) $((i * 20000 + 19999)) >&3
          [[ $i != @(20|40) ]] || { echo "at $i"; read -r line; }
        done
        sync large
        """;
    List<Job> writers =
        List.of(
            laptop.start("one", writer, Map.of("DIR", "home")),
            laptop.start("two", writer, Map.of("DIR", "odd")));
    ProcessHandle server = host.servers(ANN).get(0);
    writers.forEach(job -> job.awaitLine("at 20", PATIENCE));
    writers.forEach(job -> job.send("on"));
    relay.cut();
    writers.forEach(job -> job.awaitLine("at 40", PATIENCE));
    assertThat(host.servers(ANN)).containsExactly(server);
    writers.forEach(job -> job.send("on"));
    server.destroyForcibly();
    writers.forEach(job -> job.await(PATIENCE).ok());

    for (String directory : List.of("", ODD)) {
      RIG.shell()
          .with("DIR", home + "/" + directory)
          .ok(
              "cd \"$DIR/burst\"; cmp large <(seq 20000 1219999); cmp <(cat $(seq 60)) <(seq 60); [[ $(ls | wc -l) == 61 ]]");
    }
    assertThat(host.servers(ANN)).hasSize(1).doesNotContain(server);
  }

  @Test
  void aPasswordIsAskedOnceAndTheServerEndsAfterTheLastMount() {
    laptop.configure("one", "typed", host, host.port(), false);
    String atTerminal =
        """
        mkdir tom
        python3 - <<'END'
        import os, pty
        pid, terminal = pty.fork()
        if pid == 0:
            os.execlp("sh", "sh", "-c", "larder mount tom@typed: tom; echo done $?")
        seen, answered = b"", 0
        while b"done " not in seen or not seen.endswith(b"\\n"):
            seen += os.read(terminal, 4096)
            if seen.count(b"password:") > answered:
                answered += 1
                os.write(terminal, os.environ["PASSWORD"].encode() + b"\\n")
        os.close(terminal)
        os.waitpid(pid, 0)
        print(seen.decode())
        END
        echo typed > tom/file
        """;
    assertThat(
            laptop
                .start("one", atTerminal, Map.of("PASSWORD", host.password()))
                .await(PATIENCE)
                .ok())
        .containsOnlyOnce("password:")
        .contains("Copying Larder", "done 0");
    assertThat(host.home(TOM).resolve("file")).hasContent("typed");
    assertThat(host.log()).containsOnlyOnce("Accepted password for tom");
    assertThat(host.servers(TOM)).hasSize(1);

    laptop.ok("one", "fusermount -u tom");
    await().atMost(PATIENCE).until(() -> host.servers(TOM).isEmpty());
  }

  @Test
  @Tag("long")
  void aHostWithoutJavaGetsOne() throws IOException {
    SshHost bare = withoutJava("bare", "");
    assertThat(
            laptop.run(
                "two",
                "mkdir bare; larder mount ann@bare: bare; echo served > bare/file; fusermount -u bare"))
        .satisfies(Result::ok)
        .extracting(Result::stderr)
        .asString()
        .contains("Copying Java to ann@bare", "Copying Larder to ann@bare");
    assertThat(bare.home(ANN).resolve("file")).hasContent("served");
    assertThat(bare.servers(ANN).get(0).info().command().orElseThrow())
        .startsWith(bare.home(ANN) + "/.larder/java/");
  }

  @Test
  @Tag("long")
  void aHostOnWhichThatJavaCannotRunIsToldWhatToInstall() throws IOException {
    SshHost closed = withoutJava("closed", "mount --bind -o noexec \"$FILES/ann\" \"$FILES/ann\"");
    Result refused = laptop.run("two", "mkdir closed; larder mount ann@closed: closed");
    assertThat(refused.exitCode()).isEqualTo(3);
    assertThat(refused.stderr().lines().filter(line -> !line.startsWith("Copying")))
        .singleElement()
        .asString()
        .contains("no Java 17", "apt-get install default-jre-headless");
    assertThat(closed.home(ANN).resolve(".larder/java")).isEmptyDirectory();
  }

  @Test
  @Tag("long")
  void fstabTakesSshfsOptionsAndADamagedCopyIsReplaced() {
    RIG.shell()
        .with("HOME", home)
        .ok("echo damage >> ~/.larder/programs/*/share/larder/compiler.json");
    String mountAll =
        """
        mkdir 'at boot'
        cp ../one/.ssh/host key
        echo "ann@127.0.0.1:/$REMOTE $PWD/at\\\\040boot larder _netdev,reconnect,idmap=user,port=$PORT,IdentityFile=$PWD/key,ServerAliveInterval=15,ssh_command=ssh\\\\040-F\\\\040$CONFIG 0 0" > /etc/fstab
        mount -a
        mount -a
        cat 'at boot/.bashrc'
        umount 'at boot'
        """;
    Result mounted =
        laptop
            .start(
                "root",
                mountAll,
                Map.of("REMOTE", home, "PORT", host.port(), "CONFIG", host.clientConfig()))
            .await(PATIENCE);
    assertThat(mounted.ok()).contains("Welcome");
    assertThat(mounted.stderr()).containsOnlyOnce("Copying Larder");
    assertThat(
            RIG.shell()
                .with("HOME", home)
                .ok("cat ~/.larder/programs/*/share/larder/compiler.json"))
        .doesNotContain("damage");
  }

  @Test
  @Tag("long")
  void whatIsWrongIsSaidInOneLine() {
    laptop.ok("one", "mkdir point");
    assertRefused("ann@host:missing", 2, "/ann/missing does not exist");
    assertRefused("ann@host:.bashrc", 2, "is not a directory");
    assertRefused("ann@host:.larder/programs", 2, "does not exist");
    assertRefused("stranger@host: -o BatchMode=yes", 5, "Permission denied");
    assertRefused(
        "ann@host: -o HostKeyAlias=other,BatchMode=yes", 5, "Host key verification failed");
    assertRefused("ann@host: --ssh-command no-such-program", 3, "no-such-program");
    assertRefused("ann@host: --ssh-command false", 4, "exit code 1");
    assertRefused("ann@host: --key-file .ssh/host", 2, "IdentityFile");
  }

  @Test
  @Tag("long")
  void workThatIsDoneOfflineIsSentOnTheReturn() {
    String mount = "larder mount ann@host:trip away --write-back --when-offline write";
    laptop.ok("one", "mkdir home/trip; echo packed > home/trip/file");
    laptop.ok("two", "mkdir away; " + mount + "; larder pin away");
    relay.refuse();
    try {
      laptop.ok("two", "echo cut off >> away/file; fusermount -u away");
      assertThat(laptop.ok("two", mount + " --offline; echo new > away/second; cat away/file"))
          .isEqualTo("packed\ncut off");
      assertThat(home.resolve("trip/file")).hasContent("packed");
    } finally {
      relay.heal();
    }
    await().atMost(PATIENCE).until(() -> Files.exists(home.resolve("trip/second")));
    // A name is in the export before its batch has been announced to other mounts.
    laptop.ok("two", "larder sync away");
    // The other mounts were cut off too, and serve their caches until their next login is due.
    awaitBothMounts();
    assertThat(laptop.ok("one", "cat home/trip/file home/trip/second"))
        .isEqualTo("packed\ncut off\nnew");
  }

  @Test
  @Tag("long")
  void aConnectionThatStalledPastItsLeaseCarriesOn() {
    relay.silence();
    try {
      await()
          .atMost(PATIENCE)
          .until(
              () ->
                  laptop
                      .run("one", "cat .local/state/larder/logs/home*")
                      .stdout()
                      .contains("no answer within the lease"));
    } finally {
      relay.heal();
    }
    laptop.ok("one", "echo awake > home/woken");
    assertThat(home.resolve("woken")).hasContent("awake");
  }

  @Test
  @Tag("long")
  void aSlowLoginDoesNotUseUpTheFirstLease() {
    laptop.ok(
        "two",
        "mkdir slow; larder mount ann@host: slow --ssh-command 'sh -c \"sleep 10; exec ssh \\$*\" sh' --cache-dir slow-cache --log-file slow.log; echo x > slow/late; larder unmount slow");
    assertThat(RIG.scratch().resolve("laptop/two/slow.log")).isEmptyFile();
  }

  @Test
  @Tag("long")
  void anUploadOnASlowLinkDoesNotHoldUpHeartbeats() {
    laptop.configure(
        "two",
        "slow",
        host,
        RIG.relay(host.port()).bandwidth(1_000_000, Duration.ofSeconds(30)).port(),
        true);
    laptop.ok(
        "two",
        """
        mkdir narrow; larder mount ann@slow: narrow --log-file narrow.log
        head -c 3M /dev/urandom | tee upload > narrow/upload
        larder unmount narrow
        """);
    assertThat(home.resolve("upload"))
        .hasSameBinaryContentAs(RIG.scratch().resolve("laptop/two/upload"));
    assertThat(RIG.scratch().resolve("laptop/two/narrow.log")).isEmptyFile();
  }

  /** As after a suspend, when the old connection is dead and no one says so. */
  @Test
  @Tag("long")
  void aConnectionThatStaysSilentIsReplaced() {
    String script =
        """
        mkdir woken; larder mount ann@host: woken --ssh-command 'sh -c "echo \\$\\$ >> logins; exec ssh \\$*" sh'
        kill -STOP "$(<logins)"
        echo again > woken/again
        timeout 10 tail --pid="$(head -n 1 logins)" -f /dev/null
        larder unmount woken >&2
        wc -l < logins
        """;
    assertThat(laptop.ok("two", script)).isEqualTo("2");
    assertThat(home.resolve("again")).hasContent("again");
  }

  @Test
  @Tag("long")
  void aHostWithoutRoomSaysSo() throws IOException {
    SshHost full =
        new SshHost(
            RIG,
            "full",
            List.of(ANN),
            SshHost.NO_LARDER + "mount -t tmpfs -o size=2M,uid=60901 none \"$FILES/ann\"",
            "");
    laptop.configure("one", "full", full, full.port(), true);
    Result refused = laptop.run("one", "mkdir full; larder mount ann@full: full");
    assertThat(refused.stderr())
        .contains("larder: cannot serve from ann@full: cannot store", "make room");
    assertThat(refused.exitCode()).isEqualTo(3);
  }

  /** As for someone who tries it out with localhost. */
  @Test
  @Tag("long")
  void theServerDoesNotEnterAMountOfItself() {
    String script =
        """
        mkdir -p self/point; echo text > self/file
        larder mount here: self/point --ssh-command 'sh -c "HOME=$HOME/self LARDER_JAVA_OPTS=-Dlarder.idleMillis=6000 exec sh"'
        trap 'fusermount -uz self/point' EXIT
        timeout 10 sh -c 'while [ -e self/point/point ]; do sleep 0.05; done'
        ls self/point
        """;
    assertThat(laptop.ok("one", script)).isEqualTo("file");
  }

  private static void assertRefused(String arguments, int exitCode, String cause) {
    Result refused =
        laptop.run("one", "larder mount " + arguments.replaceFirst("( |$)", " point "));
    assertThat(refused.stderr()).hasLineCount(1).contains(cause);
    assertThat(refused.exitCode()).as(refused.stderr()).isEqualTo(exitCode);
  }

  private static SshHost withoutJava(String name, String setUp) throws IOException {
    String hide =
        "for jvm in /usr/lib/jvm '"
            + System.getProperty("java.home")
            + "'; do [ ! -d \"$jvm\" ] || mount -t tmpfs none \"$jvm\"; done\n";
    SshHost bare = new SshHost(RIG, name, List.of(ANN), SshHost.NO_LARDER + hide + setUp, "");
    laptop.configure("two", name, bare, bare.port(), true);
    return bare;
  }

  private static Job start(String user, String script) {
    return laptop.start(user, script, Map.of("ODD", ODD));
  }
}
