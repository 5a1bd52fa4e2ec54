package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.protocol.sys.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Two login nodes under one name. They share Ann's home and {@code data}, which are bind mounts of
 * one disk. {@code own} is on the root disk, where it stands for a directory that two machines from
 * one image each have, with equal ids.
 */
class LoginNodesIT {
  private record Node(SshHost host, Relay relay) {}

  private static final Duration PATIENCE = Duration.ofSeconds(120);

  /** Each command starts a JVM, and a mount's next login can be many seconds away. */
  private static final Duration COMMAND_INTERVAL = Duration.ofSeconds(1);

  private static final SshHost.Account ANN = new SshHost.Account("ann", 60911, "/bin/sh");

  @RegisterExtension static final Rig RIG = new Rig();

  private static final List<Node> NODES = new ArrayList<>();
  private static Laptop laptop;
  private static int current;

  @BeforeAll
  static void start() throws IOException {
    RIG.shell()
        .ok(
            """
            truncate -s 200M disk.img; /sbin/mkfs.ext4 -q disk.img; mkdir disk data; mount -o loop disk.img disk
            install -d -o 60911 -g 60911 disk/{home,data} own
            """);
    for (String name : List.of("node1", "node2")) {
      String setUp =
          """
          echo %s > "$FILES/id"; mount --bind "$FILES/id" /etc/machine-id
          mount --bind disk/home "$FILES/ann"; mount --bind disk/data data
          """
              .formatted(name);
      SshHost host = new SshHost(RIG, name, List.of(ANN), setUp, "");
      NODES.add(new Node(host, RIG.relay(host.port())));
    }
    laptop = new Laptop(RIG);
    for (int node = 0; node < NODES.size(); node++) {
      laptop.configure("one", "login", NODES.get(node).host, NODES.get(node).relay.port(), true);
      laptop.ok(
          "one",
          "mv .ssh/login .ssh/key%1$d; sed 's,/login$,/key%1$d,' .ssh/config > .ssh/node%1$d; rm .ssh/config"
              .formatted(node));
    }
    leadTo(0);
  }

  @AfterAll
  static void printLogs() {
    System.err.println(
        RIG.shell()
            .run("tail -n 20 laptop/one/.local/state/larder/logs/* disk/home/.larder/servers/*/log")
            .stdout());
  }

  @Test
  void aBatchWhoseAnswerWasLostIsAppliedOnceAndTheCacheStays() {
    Path log = RIG.dir("disk/data").resolve("log");
    RIG.shell()
        .ok("cd disk/data; echo old > log; head -c 2M /dev/urandom > big; chown 60911 log big");
    // Unless another test has run, the home is met first here, and on the other node not at all.
    mount("", "home");
    laptop.ok("one", "larder unmount home");
    mount(RIG.dir("data").toString(), "data");
    laptop.ok(
        "one",
        "ls data; cat data/log data/big > /dev/null; echo first >> data/log; larder sync data");

    NODES.get(current).relay.holdRepliesWhen(() -> log.toFile().length() > "old\nfirst\n".length());
    laptop.ok("one", "echo once >> data/log");
    await().atMost(PATIENCE).until(() -> Files.readString(log).contains("once"));
    await()
        .atMost(PATIENCE)
        .until(
            () ->
                RIG.shell()
                    .ok("ls disk/home/.larder/servers/*/journal")
                    .lines()
                    .allMatch(line -> line.isEmpty() || line.endsWith(":")));
    NODES.get(current).relay.refuse();
    laptop.ok("one", "echo offline > data/new");
    switchNodes();

    await()
        .atMost(PATIENCE)
        .pollInterval(COMMAND_INTERVAL)
        .until(() -> laptop.run("one", "larder sync data").exitCode() == 0);
    assertThat(RIG.shell().ok("cd disk/data; ls; cat log new"))
        .isEqualTo("big\nlog\nnew\nold\nfirst\nonce\noffline");
    laptop.ok("one", "larder unmount data");
    mount(RIG.dir("data").toString(), "data");
    long before = NODES.get(current).relay.bytesToClient();
    laptop.ok("one", "cat data/big > /dev/null; larder unmount data");
    assertThat(NODES.get(current).relay.bytesToClient() - before).isLessThan(1 << 20);
  }

  @Test
  void aCloseWhoseAnswerWasLostAppendsOnceThereAndBack() {
    Path log = RIG.dir("disk/data").resolve("appended");
    laptop.ok(
        "one",
        "mkdir plain; larder mount ann@login:"
            + RIG.dir("data")
            + " plain --timeout 2m; : > plain/appended");
    for (int round = 1; round <= 2; round++) {
      long size = 2L * round;
      NODES.get(current).relay.holdRepliesWhen(() -> log.toFile().length() == size);
      try (Job append =
          laptop.start(
              "one",
              "echo " + round + " | dd of=plain/appended oflag=append conv=notrunc",
              Map.of())) {
        await().atMost(PATIENCE).until(() -> log.toFile().length() == size);
        switchNodes();
        append.await(PATIENCE).ok();
      }
    }
    laptop.ok("one", "larder unmount plain");
    assertThat(log).hasContent("1\n2\n");
    Disk.delete(log);
  }

  @Test
  void workNeverGoesToAnotherMachinesOwnDisk() {
    mount(RIG.dir("own").toString(), "own");
    laptop.ok("one", "ls own");
    NODES.get(current).relay.refuse();
    laptop.ok("one", "echo offline > own/new");
    switchNodes();
    await()
        .atMost(PATIENCE)
        .pollInterval(COMMAND_INTERVAL)
        .until(() -> laptop.run("one", "larder status own").stdout().contains("another export"));
    assertThat(RIG.dir("own")).isEmptyDirectory();
  }

  private static void mount(String directory, String point) {
    laptop.ok(
        "one",
        "mkdir -p %2$s; larder mount 'ann@login:%1$s' %2$s --when-offline write"
            .formatted(directory, point));
  }

  private static void switchNodes() {
    NODES.get(current).relay.refuse();
    leadTo(1 - current);
  }

  private static void leadTo(int node) {
    current = node;
    NODES.get(node).relay.heal();
    // In one step, so that ssh never looks the name up.
    laptop.ok("one", "cp .ssh/node" + node + " .ssh/next; mv .ssh/next .ssh/config");
  }
}
