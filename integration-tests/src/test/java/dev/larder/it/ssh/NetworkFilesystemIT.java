package dev.larder.it.ssh;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.larder.it.harness.Job;
import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Mounts over ssh of a directory that stands for NFS: bindfs, which keeps attributes for a minute.
 * An edit of {@code store} is another machine's.
 */
class NetworkFilesystemIT {
  private static final SshHost.Account ANN = new SshHost.Account("ann", 60951, "/bin/sh");
  private static final Duration PATIENCE = Duration.ofSeconds(120);

  @RegisterExtension static final Rig RIG = new Rig();

  private static SshHost host;
  private static Laptop laptop;
  private static String advice;

  @BeforeAll
  static void mount() throws IOException {
    RIG.shell().ok("install -d -o 60951 -g 60951 store; mkdir nfs");
    elsewhere(
        """
        mkdir -p a/b/c/d/e/f/g/h; echo deep > a/b/c/d/e/f/g/h/file; echo shallow > file
        for d in tree/{1..8}; do mkdir -p $d; for f in {1..12}; do echo $d/$f > $d/$f; done; done
        """);
    host = new SshHost(RIG, "host", List.of(ANN), "bindfs -o attr_timeout=60 store nfs", "");
    laptop = new Laptop(RIG);
    laptop.configure(
        "one", "host", host, RIG.relay(host.port()).roundTrip(Duration.ofMillis(20)).port(), true);
    String source = "ann@host:" + RIG.dir("nfs");
    advice = laptop.ok("one", "mkdir m; larder mount " + source + " m 2>&1");
    laptop.ok("one", "mkdir trusting; larder mount " + source + " trusting --validate 10m");
  }

  @Test
  void mountAndStatusSayThatThereAreNoLeases() {
    assertThat(advice).contains("network filesystem", "--validate 5s");
    assertThat(laptop.ok("one", "larder status m")).contains("network filesystem", "--validate 5s");
    assertThat(laptop.ok("one", "larder status trusting"))
        .contains("trusted for 600 s")
        .doesNotContain("--validate 5s");
  }

  @Test
  void anotherMachinesEditShowsAtTheNextOpen() {
    elsewhere("mkdir -p edited/below; echo one > edited/below/f");
    assertThat(laptop.ok("one", "cat m/edited/below/f m/edited/below/f")).isEqualTo("one\none");
    elsewhere("echo second > edited/below/f");
    assertThat(laptop.ok("one", "stat -c %s m/edited/below/f; cat m/edited/below/f"))
        .isEqualTo("7\nsecond");
  }

  @Test
  void trustDoesNotReachPastASyncOrMisleadAWriter() {
    elsewhere("mkdir trusted; cd trusted; for f in read moved removed; do echo old > $f; done");
    laptop.ok("one", "larder sync trusting; cd trusting/trusted; ls -l; cat read moved removed");
    String onHost = "ssh ann@host 'cd " + RIG.dir("nfs") + "/trusted; %s'";
    laptop.ok("one", onHost.formatted("mv moved backup; rm removed"));
    laptop.ok("one", "cd trusting/trusted; echo new > moved; echo new > removed");
    assertThat(RIG.shell().ok("cd store/trusted; cat backup moved removed"))
        .isEqualTo("old\nnew\nnew");
    laptop.ok("one", "cd trusting/trusted; ls -l; cat read");
    laptop.ok("one", onHost.formatted("echo edited > read; touch added"));
    assertThat(
            laptop.ok(
                "one", "larder sync trusting > /dev/null; cd trusting/trusted; cat read; ls added"))
        .isEqualTo("edited\nadded");
  }

  @Test
  void aWriteIsNeverPatchedOntoAnotherMachinesVersion() {
    elsewhere("yes A | head -c 1M > big || true");
    try (Job writer =
        laptop.start(
            "one",
            "cat m/big > /dev/null; exec 3<> m/big; printf mine >&3; echo written; read -r line",
            Map.of())) {
      writer.awaitLine("written", PATIENCE);
      elsewhere("yes B | head -c 2M > big || true");
      writer.send("");
      writer.await(PATIENCE).ok();
    }
    assertThat(RIG.shell().ok("head -c 4 store/big; tr -cd B < store/big | wc -c"))
        .isEqualTo("mine0");
    assertThat(laptop.ok("one", "larder recover m")).contains("big");
  }

  @Test
  void flockIsTakenThroughAWritableDescriptorAsNfsRequires() {
    elsewhere("touch lock");
    try (Job holder =
        laptop.start("one", "exec 3< m/lock; flock -x 3; echo locked; read -r line", Map.of())) {
      holder.awaitLine("locked", PATIENCE);
      String modes =
          RIG.shell()
              .with("PID", host.servers(ANN).get(0).pid())
              .ok("find /proc/$PID/fd -lname '*/nfs/lock' -printf '%m\\n'");
      assertThat(modes).isEqualTo("700");
    }
  }

  // A busy machine can hold the mount up between two steps of a call, which costs a request more.
  @ParameterizedTest
  @ValueSource(strings = {"file", "a/b/c/d/e/f/g/h/file"})
  void aCachedOpenCostsOneRequestAtAnyDepth(String path) {
    String threeOpens = "python3 -c 'for _ in range(3): open(\"m/" + path + "\").close()'";
    await().atMost(PATIENCE).until(() -> requestsFor("m", threeOpens) == 3);
  }

  @Test
  void withValidateTimeATreeIsReadAheadAndThenCostsNothing() {
    String read = "test $(grep -r tree trusting/tree | wc -l) = 96";
    assertThat(requestsFor("trusting", read)).isLessThan(40);
    assertThat(requestsFor("trusting", read)).isZero();
  }

  @Test
  void withValidateTimeOwnChangesShowAtOnceAndOthersWhenTheTimeIsUp() {
    elsewhere("mkdir brief; echo old > brief/f");
    laptop.ok(
        "one",
        "mkdir brief; larder mount ann@host:"
            + RIG.dir("nfs")
            + "/brief brief --validate 1s; ls brief; cat brief/f");
    assertThat(
            laptop.ok(
                "one",
                "cd brief; echo own > g; mv g h; mkdir d; ln h d/i; ls . d | xargs; stat -c %h h; rm -r d h; ls"))
        .isEqualTo(".: d f h d: i\n2\nf");
    elsewhere("echo newer > brief/f; touch brief/made");
    assertThat(laptop.ok("one", "sleep 1.1; ls brief; cat brief/f")).isEqualTo("f\nmade\nnewer");
  }

  private static long requestsFor(String mount, String script) {
    String count = "$(larder status --json " + mount + " | grep -oP '\"requests\": ?\\K[0-9]+')";
    return Long.parseLong(
        laptop.ok("one", "before=" + count + "; " + script + "; echo $((" + count + " - before))"));
  }

  private static void elsewhere(String script) {
    RIG.shell()
        .with("SCRIPT", script)
        .ok("cd store; setpriv --reuid 60951 --regid 60951 --clear-groups bash -ec \"$SCRIPT\"");
  }
}
