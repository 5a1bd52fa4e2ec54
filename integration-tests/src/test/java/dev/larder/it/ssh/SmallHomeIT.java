package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Ann's home is full, and {@code scratch}, another disk, has room. */
class SmallHomeIT {
  private static final SshHost.Account ANN = new SshHost.Account("ann", 60961, "/bin/sh");
  private static final Duration PATIENCE = Duration.ofSeconds(120);

  @RegisterExtension static final Rig RIG = new Rig();

  private static SshHost host;
  private static Laptop laptop;

  @BeforeAll
  static void mount() throws IOException {
    RIG.shell()
        .ok(
            "mkdir home scratch; for disk in home scratch; do mount -t tmpfs -o size=100M,uid=60961,mode=755 none $disk; done");
    host = new SshHost(RIG, "host", List.of(ANN), "mount --bind home \"$FILES/ann\"", "");
    laptop = new Laptop(RIG);
    laptop.configure("one", "host", host, host.port(), true);
    laptop.ok(
        "one",
        """
        mkdir m back; head -c 12M /dev/urandom > first; head -c 12M /dev/urandom > second
        larder mount ann@host:%1$s m --log-file log --cache-size 4M; larder mount ann@host:%1$s back --write-back
        """
            .formatted(RIG.dir("scratch")));
  }

  @BeforeEach
  void fillTheHome() {
    leaveInHome("0");
  }

  @AfterEach
  void nothingIsLeft() {
    await().atMost(PATIENCE).until(() -> RIG.shell().ok("find scratch -name '.larder*'").isEmpty());
    RIG.shell().ok("rm -rf scratch/*");
  }

  @ParameterizedTest
  @ValueSource(strings = {"m", "back"})
  void filesAreMadeAndOverwritten(String mount) {
    laptop.ok(
        "one",
        """
        cd %s; mkdir $$; cd $$
        cp ~/first big; sync big; cp ~/second big; echo old > note; sync note; echo new > note; sync note big
        """
            .formatted(mount));
    assertThat(RIG.shell().ok("cmp scratch/*/big laptop/one/second; cat scratch/*/note"))
        .isEqualTo("new");
  }

  @Test
  void anUploadThatOutgrowsTheHomeIsHiddenAndOutlastsTheServer() {
    leaveInHome("3M");
    try (Job writer =
        laptop.start(
            "one",
            "exec 3> m/long; cat first >&3; echo half; read -r line; cat second >&3; sync m/long",
            Map.of())) {
      writer.awaitLine("half", PATIENCE);
      await()
          .atMost(PATIENCE)
          .until(() -> !RIG.shell().ok("find scratch -name '.larder*' -size +6M").isEmpty());
      assertThat(laptop.ok("one", "ls -A m")).doesNotContain(".larder");
      host.servers(ANN).forEach(ProcessHandle::destroyForcibly);
      writer.send("");
      writer.await(PATIENCE).ok();
    }
    RIG.shell().ok("cat laptop/one/{first,second} | cmp - scratch/long");
  }

  @Test
  void aReaderKeepsItsVersion() {
    laptop.ok(
        "one",
        "cp first back/read; sync back/read; exec 3< m/read; cp second back/read; sync back/read; cmp first - <&3");
  }

  @Test
  void theLogNamesTheDiskThatIsFull() {
    RIG.shell().ok("cat /dev/zero > scratch/filler || true");
    assertThat(laptop.run("one", "cp first m/refused").stderr()).contains("No space left");
    await()
        .atMost(PATIENCE)
        .until(
            () ->
                laptop.ok("one", "cat log").contains("the disk mounted on " + RIG.dir("scratch")));
  }

  private static void leaveInHome(String room) {
    RIG.shell()
        .with("ROOM", room)
        .ok("cat /dev/zero >> home/filler || true; truncate -s \"-$ROOM\" home/filler");
  }
}
