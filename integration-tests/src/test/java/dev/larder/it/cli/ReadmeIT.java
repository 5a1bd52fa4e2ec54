package dev.larder.it.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import dev.larder.it.ssh.SshHost;
import dev.larder.it.ssh.SshHost.Account;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.regex.Pattern;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Runs the README's own commands in a fresh clone of the last commit. */
@Timeout(300)
class ReadmeIT {
  private static final Duration BUILD = Duration.ofMinutes(4);

  @RegisterExtension static final Rig RIG = new Rig();

  @BeforeAll
  static void cloneTheProject() {
    RIG.shell()
        .with("ORIGIN", Rig.root())
        .ok("git -c safe.directory='*' clone -q \"file://$ORIGIN\" clone");
  }

  @Test
  void overSsh() throws IOException {
    Account me = new Account("me", 60901, "/bin/sh");
    SshHost host = new SshHost(RIG, "host", List.of(me), SshHost.NO_LARDER, "");
    // ssh finds its configuration by the account, and not by HOME.
    Path bin = RIG.dir("traveller/bin");
    Files.writeString(
        bin.resolve("ssh"),
        "#!/bin/sh\nexec /usr/bin/ssh -F '%s' -i '%s' \"$@\"\n"
            .formatted(host.clientConfig(), host.identity()));
    String output =
        user("traveller")
            .with("PATH", bin + ":" + System.getenv("PATH"))
            .ok("chmod +x ~/bin/ssh; cd clone\n" + blocks("Over ssh").get(0));
    assertThat(output).contains("goodbye\n", "me@host:, connected", "Unmounted ");
    assertThat(host.home(me).resolve("hello.txt")).hasContent("goodbye");
  }

  @Test
  void onOneMachine() throws IOException {
    Shell user = user("alone");
    Path export = RIG.dir("alone").resolve(".local/share/larder/export");
    assertThat(user.ok("cd clone\n" + blocks("On one machine").get(0)))
        .contains("The files live in " + export, "To unmount: ", "all on the server", "Unmounted ");
    assertThat(export.resolve("hello.txt")).hasContent("hello");
    assertThat(
            user.ok("clone/mount.sh ~/larder >&2; cat ~/larder/hello.txt; clone/mount.sh ~/larder"))
        .contains("hello\n", "larder is mounted already", "The files live in " + export);
    user.ok("clone/bin/larder umount ~/larder");
  }

  @Test
  void onTwoMachines() throws IOException {
    List<String> steps = blocks("With a server of its own");
    Job serverHost = host();
    Job laptopHost = host();
    RIG.shell()
        .with("A", serverHost.pid())
        .with("B", laptopHost.pid())
        .ok(
            """
            nsenter -t $A -n ip link add wire type veth peer name wire netns $B
            nsenter -t $A -n sh -ec 'ip address add 192.0.2.1/24 dev wire; ip link set wire up'
            nsenter -t $B -n sh -ec 'ip address add 192.0.2.2/24 dev wire; ip link set wire up'
            """);
    Job server = on(serverHost, "server", steps.get(0));
    // Not a whole line: Maven may leave a color code in front.
    await().atMost(BUILD).until(() -> server.stdout().contains("Serving ") || !server.isAlive());
    assertThat(server.stdout()).as(server.stderr()).contains("on 0.0.0.0:7733");
    on(serverHost, "server", steps.get(1)).await(BUILD).ok();
    assertThat(user("server").ok("stat -c %a ~/laptop.key")).isEqualTo("600");
    Files.copy(RIG.dir("server").resolve("laptop.key"), RIG.dir("laptop").resolve("laptop.key"));
    Result mounted =
        on(laptopHost, "laptop", steps.get(2).replace("SERVER", "192.0.2.1")).await(BUILD);

    assertThat(mounted.ok()).contains("192.0.2.1:7733, connected", "all on the server");
    assertThat(RIG.dir("server").resolve("shared/hello.txt")).hasContent("hello");
    on(laptopHost, "laptop", "bin/larder unmount ~/shared").await(BUILD).ok();
  }

  @Test
  void mountShPrintsTheCommandWhenItMayNotInstall() {
    // An empty package database, and a user who cannot become root.
    Result result =
        user("powerless")
            .with("DPKG_ADMINDIR", RIG.dir("no-packages"))
            .run(
                "setpriv --reuid 65534 --regid 65534 --clear-groups --no-new-privs clone/mount.sh point");
    assertThat(result.stderr()).contains("missing", "sudo apt-get install libfuse2 fuse3");
    assertThat(result.exitCode()).isEqualTo(3);
  }

  /** A process that holds a new network namespace. */
  private static Job host() {
    Job holder =
        RIG.shell().start("exec unshare --net sh -ec 'ip link set lo up; echo up; read -r never'");
    holder.awaitLine("up", Duration.ofSeconds(30));
    return holder;
  }

  private static Job on(Job host, String home, String script) {
    return user(home)
        .spawn(
            List.of(
                "nsenter",
                "-t",
                Long.toString(host.pid()),
                "-n",
                "bash",
                "-ec",
                "cd clone\n" + script));
  }

  /** Someone with an empty home directory and no {@code larder} on the PATH. */
  private static Shell user(String home) {
    Shell shell =
        RIG.shell().with("HOME", RIG.dir(home)).with("PATH", System.getenv("PATH")).within(BUILD);
    for (String kind : List.of("CACHE", "CONFIG", "DATA", "STATE")) {
      shell = shell.with("XDG_" + kind + "_HOME", "");
    }
    // With the launcher's own flags.
    return shell.with("LARDER_JAVA_OPTS", "");
  }

  private static List<String> blocks(String heading) throws IOException {
    String readme = Files.readString(RIG.scratch().resolve("clone/README.md"));
    String section = readme.split("\n## " + heading + "\n")[1].split("\n## ")[0];
    return Pattern.compile("(?s)```sh\n(.*?)```")
        .matcher(section)
        .results()
        .map(block -> block.group(1))
        .toList();
  }
}
