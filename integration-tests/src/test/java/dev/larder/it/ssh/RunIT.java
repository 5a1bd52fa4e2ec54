package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * {@code larder run}. One user has the directory {@code work} of Ann, whose shell is bash, on
 * {@code ann}; and that of Tom, whose shell is tcsh, on {@code tom}, with write-back.
 */
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class RunIT {
  private static final Duration PATIENCE = Duration.ofSeconds(120);
  private static final Account ANN = new Account("ann", 60901, "/bin/bash");
  private static final Account TOM = new Account("tom", 60902, "/usr/bin/tcsh");

  /** Runs {@code sys.argv[1]} at a terminal of 30 rows and 100 columns. */
  private static final String TERMINAL =
      """
      import fcntl, os, pty, re, struct, sys, termios
      def resize(fd, rows, columns):
          fcntl.ioctl(fd, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))
      pid, terminal = pty.fork()
      if pid == 0:
          resize(0, 30, 100)
          os.execlpe("bash", "bash", "-c", sys.argv[1], {**os.environ, "TERM": "vt220"})
      seen = ""
      def expect(pattern):
          global seen
          while not (found := re.search(pattern, seen)):
              part = os.read(terminal, 4096).decode()
              print(part, end="", flush=True)
              seen += part
          seen = seen[found.end():]
      def press(keys):
          os.write(terminal, keys.encode())
      """;

  @RegisterExtension static final Rig RIG = new Rig();

  private static SshHost host;
  private static Relay relay;
  private static Laptop laptop;

  @BeforeAll
  static void mount() throws IOException {
    host =
        new SshHost(
            RIG,
            "host",
            List.of(ANN, TOM),
            """
        cd "$FILES/tom"; mkdir -p work/full; mount -t tmpfs -o size=128k,uid=60902 none work/full
        head -c 128k /dev/zero > work/full/filler; chown 60902 work/full/filler
        """,
            "MaxSessions 1");
    RIG.shell()
        .ok(
            """
            cd host
            printf '%s\\n' 'echo Welcome; echo note >&2' 'export FROM_LOGIN=ann PATH=~/tools:$PATH' \\
              'umask 027' 'ulimit -Sn 777' 'module() { echo "module $1"; }; export -f module' \\
              '[ ! -e ~/leave ] || exit' > ann/.bash_profile
            printf '%s\\n' 'echo Welcome' 'setenv FROM_LOGIN tom' 'setenv PATH ~/tools:$PATH' \\
              'umask 027' 'limit descriptors 777' > tom/.login
            for user in ann tom; do
              mkdir -p $user/{work,tools}
              printf '#!/bin/sh\\necho own tool\\n' > $user/tools/own-tool; chmod +x $user/tools/own-tool
              chown -R --reference=$user $user
            done
            """);
    relay = RIG.relay(host.port());
    laptop = new Laptop(RIG);
    laptop.allowOthers();
    laptop.configure("one", "host", host, relay.port(), true);
    laptop.ok(
        "one",
        """
        mkdir ann tom
        larder mount ann@host:work ann -o allow_other & first=$!
        larder mount tom@host:work tom --write-back; wait $first
        """);
  }

  @ParameterizedTest
  @ValueSource(strings = {"ann", "tom"})
  void eachSideSeesAllThatTheOtherDidBefore(String mount) {
    assertThat(
            in(
                mount,
                """
                mkdir order; cd order
                for round in 1 2; do
                  head -c 3000000 /dev/urandom > big
                  echo "here $round" > source
                  cat built new$round 2> /dev/null >&2 || true
                  larder run sh -c 'cp big copy; rm -f new1; touch new$0; sed s/here/there/ source > built' $round
                  cat built; ls new*; cmp big copy
                done
                """))
        .isEqualTo("there 1\nnew1\nthere 2\nnew2");
  }

  @Test
  void aHostThatHasThisBuildInstalledGetsNoCopy() {
    assertThat(host.home(ANN).resolve(".larder/servers")).isDirectory();
    assertThat(host.home(ANN).resolve(".larder/programs")).doesNotExist();
  }

  @Test
  void noCommandStartsWhileTheHostLacksAChange() {
    Result refused =
        laptop.run("one", "cd tom; seq 10000 > full/numbers; larder run touch started");
    assertThat(refused.stderr()).contains("the server has not taken", "full/numbers");
    assertThat(refused.exitCode()).isOne();
    assertThat(host.home(TOM).resolve("work/started")).doesNotExist();
    // The first may try the refused change again before the removal has arrived.
    assertThat(
            in("tom", "rm full/filler; larder run true || true; larder run tail -n1 full/numbers"))
        .isEqualTo("10000");
  }

  @ParameterizedTest
  @ValueSource(strings = {"ann", "tom"})
  void argumentsAndTheDirectoryStayTextInTheLoginEnvironment(String mount) {
    long logins = logins();
    assertThat(
            in(
                mount,
                """
                odd=$'it\\'s "a" $(touch run) `touch run` !! \\\\ * \\n \\xff'
                mkdir "$odd"; cd "$odd"
                words=("$odd" '' -v --help -- @file '${x}' '~')
                cmp <(larder run printf '%s\\0' "${words[@]}") <(printf '%s\\0' "${words[@]}")
                larder run -- sh -c 'test "$PWD" = "$HOME/work/$0" && echo $FROM_LOGIN; own-tool; umask; ulimit -Sn
                  env | grep -E "^(LARDER_LOGIN|MALLOC|LC_ALL)"; ls /proc/$$/fd; grep -E "^Sig(Blk|Ign)" /proc/self/status |
                  grep -v "0000000$"; true' "$odd" 2>&1
                """))
        .isEqualTo(mount + "\nown tool\n0027\n777\n0\n1\n2");
    assertThat(RIG.shell().ok("find host -name run")).isEmpty();
    assertThat(logins()).isPositive().isEqualTo(logins);
  }

  @Test
  void exportedFunctionsArriveAndALoginScriptThatExitsIsReported() throws IOException {
    assertThat(in("ann", "larder run bash -c 'module load'")).isEqualTo("module load");
    Path leave = Files.createFile(host.home(ANN).resolve("leave"));
    try {
      Result result = laptop.run("one", "cd ann; larder run sh -c 'echo ran ${FROM_LOGIN-}'");
      assertThat(result.ok()).isEqualTo("ran");
      assertThat(result.stderr()).contains("note", "login scripts end the shell");
    } finally {
      Files.delete(leave);
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"ann", "tom"})
  void streamsPassWholeAlsoFromAndToTheMountItself(String mount) {
    assertThat(
            in(
                mount,
                """
                head -c 6000000 /dev/urandom > sent
                larder run sh -c 'cat; echo complaint >&2; exit 7' < sent > received 2> errors || echo $?
                cmp sent received; cat errors
                """))
        .isEqualTo("7\ncomplaint");
  }

  @Test
  void failuresKeepTheirExitCodes() {
    assertThat(
            in(
                "ann",
                """
                larder run no-such-program 2>&1 || echo $?
                larder run yes | head -n 1 || echo $?
                larder run echo lost 2>&1 > /dev/full || echo $?
                """))
        .matches(
            "larder: .*no-such-program: not found\n127\ny\n141\n"
                + "larder: cannot write the output: No space left on device\n1");
  }

  @Test
  void signalsPassEvenBehindInputThatNoOneReads() {
    assertThat(
            in(
                "tom",
                """
                mkfifo ~/said
                larder run sh -c 'trap "echo caught" USR1; echo ready; while :; do sleep 1 & wait; done' < /dev/zero > ~/said &
                exec 3< ~/said
                read -r line <&3; kill -USR1 $!; read -r line <&3; echo $line
                kill -TERM $!; wait $! || echo $?
                """))
        .isEqualTo("caught\n143");
  }

  @Test
  void termEndsItWhileNoOneReadsItsOutput() {
    assertThat(
            in(
                "ann",
                """
                mkfifo ~/unread
                larder run yes > ~/unread 2>&1 &
                exec 3< ~/unread
                read -r line <&3; kill -TERM $!; wait $! || echo $?
                """))
        .isEqualTo("143");
  }

  @Test
  void aClosedInputIsEmpty() {
    assertThat(in("ann", "larder run sh -c 'head -c 9 | wc -c' <&-")).isEqualTo("0");
  }

  @Test
  void noSignalLeavesTheTerminalRaw() {
    atTerminal(
        """
        mkdir ~/signalling; cd ann; before=$(stty -g)
        # The first call to set the modes, and the first to put them back, end with their caller.
        cat > ~/signalling/stty << 'END'
        #!/bin/sh
        [ "$1" != raw ] || /bin/stty "$@"
        case $1 in raw | *:*) mkdir "$0-$1" 2> /dev/null && kill -TERM $PPID $$ ;; esac
        exec /bin/stty "$@"
        END
        chmod +x ~/signalling/stty
        PATH=~/signalling:$PATH larder run sleep 1000
        echo "code $?"; [ "$(stty -g)" = "$before" ] && echo restored
        """,
        """
        expect("code 143"); expect("restored")
        """);
  }

  @Test
  void aCommandWhoseCallerIsKilledIsHungUpOn() {
    in(
        "ann",
        """
        mkfifo ~/ready
        larder run sh -c 'trap "touch hung-up; exit" HUP; echo ready; while :; do sleep 1 & wait; done' > ~/ready &
        read -r line < ~/ready; kill -KILL $!
        """);
    await().atMost(PATIENCE).until(() -> Files.exists(host.home(ANN).resolve("work/hung-up")));
  }

  @Test
  void aTerminalPassesWithItsSizeAndKeysAndIsPutBack() {
    atTerminal(
        """
        cd ann; before=$(stty -g)
        larder run sh -c 'trap "stty size" WINCH; echo $TERM $(stty size) >/dev/tty; read line; echo "got $line" >&2
          while :; do sleep 1 & wait; done'
        echo "code $?"; [ "$(stty -g)" = "$before" ] && echo restored
        """,
        """
        expect("vt220 30 100\\r\\n"); press("typed\\r"); expect("got typed")
        resize(terminal, 40, 120); expect("40 120")
        press("\\x03"); expect("code 130"); expect("restored")
        """);
  }

  @Test
  void withNoCommandItIsALoginShellThere() {
    atTerminal(
        "mkdir tom/shell; cd tom/shell; larder run; echo \"code $? $(cat made)\"",
        """
        expect("Welcome"); press("echo $FROM_LOGIN $cwd:t > made; exit 3\\r")
        expect("code 3 tom shell")
        """);
  }

  @Test
  @Order(Order.DEFAULT + 1)
  void aCommandOutlastsTheServerAndEndsWithTheConnection() {
    try (Job job = laptop.start("one", "cd ann; larder run cat", Map.of())) {
      job.send("first");
      job.awaitLine("first", PATIENCE);
      ProcessHandle server = host.servers(ANN).get(0);
      server.destroy();
      await().atMost(PATIENCE).until(() -> !host.servers(ANN).contains(server));
      job.send("second");
      job.awaitLine("second", PATIENCE);
      relay.cut();
      Result result = job.await(PATIENCE);
      assertThat(result.stderr()).contains("the connection to the host is lost");
      assertThat(result.exitCode()).isEqualTo(4);
    }
    await()
        .atMost(PATIENCE)
        .until(
            () ->
                laptop.run("one", "cd ann; larder run true; cd ../tom; larder run true").exitCode()
                    == 0);
  }

  /** It comes last, since the mount may drop its names for a while after its root has moved. */
  @Test
  @Order(Order.DEFAULT + 2)
  void whatACommandDoesWhileTheServerIsDownIsShownAfterwards() {
    String script =
        """
        cd ann; echo old > late; cat late > /dev/null; stat late > /dev/null
        larder run sh -c 'echo ready; read line; echo newer > late'
        echo $(stat -c %s late) $(cat late)
        """;
    try (Job job = laptop.start("one", script, Map.of())) {
      job.awaitLine("ready", PATIENCE);
      host.servers(ANN).forEach(ProcessHandle::destroyForcibly);
      job.send("go");
      assertThat(job.await(PATIENCE).ok()).endsWith("6 newer");
    }
  }

  @Test
  @Order(Order.DEFAULT + 3)
  void nothingRunsInADirectoryThatHasTakenTheMountedOnesPlace() {
    RIG.shell().ok("cd host/ann; mv work moved; install -d -o 60901 work");
    try {
      Result result = laptop.run("one", "cd ann; larder run touch misplaced");
      assertThat(result.stderr()).contains("has been moved or replaced");
      assertThat(result.exitCode()).isOne();
    } finally {
      RIG.shell().ok("cd host/ann; rmdir work; mv moved work");
    }
  }

  @Test
  void anotherUserOfTheMountGetsNoShell() {
    Result result = laptop.run("two", "cd ../one/ann; ls > /dev/null; larder run touch intruded");
    assertThat(result.stderr()).contains("is the mount of user");
    assertThat(result.exitCode()).isOne();
    assertThat(host.home(ANN).resolve("work/intruded")).doesNotExist();
  }

  @Test
  void aKeyNeverGivesAShell() {
    Result result =
        laptop.run(
            "two",
            """
            mkdir export keyed; larder mount --serve export keyed
            trap 'cd; larder unmount keyed' EXIT
            cd keyed; larder run touch ran
            """);
    assertThat(result.stderr()).contains("a key never gives a shell");
    assertThat(result.exitCode()).isEqualTo(2);
    assertThat(RIG.dir("laptop/two/export")).isEmptyDirectory();
  }

  @Test
  void withTwoSettingsGitOpensNoFileAgainAfterTheHostsGit() {
    assertThat(
            in(
                "ann",
                """
                mkdir repository; cd repository
                larder run sh -ec 'git init -q; for n in $(seq 20); do echo $n > file$n; done
                  touch -d yesterday file*; git add .; git -c user.name=a -c user.email=a@b commit -qm first'
                opened() {
                  larder run git status > /dev/null
                  strace -f -e trace=openat -o ~/trace git status --short
                  grep -c '"file[0-9]' ~/trace || true
                }
                opened
                git config core.checkStat minimal
                git config core.trustCtime false
                opened
                """))
        .isEqualTo("20\n0");
  }

  private static long logins() {
    return host.log().lines().filter(line -> line.startsWith("Accepted ")).count();
  }

  private static String in(String mount, String script) {
    return laptop.ok("one", "cd " + mount + "\n" + script);
  }

  private static void atTerminal(String script, String dialogue) {
    laptop
        .start(
            "one",
            "python3 -c \"$DIALOGUE\" \"$AT_TERMINAL\"",
            Map.of("DIALOGUE", TERMINAL + dialogue, "AT_TERMINAL", script))
        .await(PATIENCE)
        .ok();
  }
}
