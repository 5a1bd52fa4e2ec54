package dev.larder.it.bench;

import static dev.larder.it.bench.Contender.SSHFS;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/** Reads the kernel's headers over a long link, and comes back to them after a rest. */
final class TreeWorkload {
  static final String HEADERS = "/usr/include/linux";
  static final String READ =
      "cd \"$DIR\"; find linux -type f -print0 | sort -z | xargs -0 cat > \"$OUT\"";
  private static final String FIND = "cd \"$DIR\"; find linux -ls > \"$OUT\"";

  private record Run(Contender contender, int number) {}

  private final Trials trials;
  private final Testbed bed;
  private final Map<Run, Client> clients = new ConcurrentHashMap<>();
  private final Map<Client, Long> lastUse = new ConcurrentHashMap<>();
  private final Path content;
  private final List<String> sizes;

  private TreeWorkload(Trials trials) throws IOException {
    this.trials = trials;
    bed = trials.bed;
    content = bed.local.resolve("content");
    Path listing = bed.local.resolve("listing");
    bed.shell.ok("cp -a " + HEADERS + " \"$EXPORT\"");
    bed.shell.with("DIR", bed.export).with("OUT", content).ok(READ);
    bed.shell.with("DIR", bed.export).with("OUT", listing).ok(FIND);
    sizes = fileSizes(listing);
  }

  static void run(Trials trials) throws IOException {
    new TreeWorkload(trials).measure();
  }

  static int countHeaders(Testbed bed) {
    return Integer.parseInt(bed.shell.ok("find " + HEADERS + " -type f | wc -l"));
  }

  private void measure() {
    String after = " after " + trials.plan.rest().toSeconds() + " s";
    Row cold =
        trials.row(
            "Read the tree cold, 20 ms",
            Unit.SECONDS,
            Target.both(
                Target.leadOf(15), Target.filesPerRoundTrip(countHeaders(bed), Link.FAR, 10)));
    Row warm = trials.row("Read it again" + after, Unit.SECONDS, Target.leadOf(4));
    Row warmRequests = trials.row("Requests of that read", Unit.COUNT, Target.zero());
    Row find = trials.row("`find -ls` over it" + after, Unit.SECONDS, Target.leadOf(3));
    Row findRequests = trials.row("Requests of that `find`", Unit.COUNT, Target.zero());

    Trials.Trial readCold =
        (contender, run) -> {
          Client client = bed.mount(contender, Link.FAR);
          cold.add(contender, read(client));
          lastUse.put(client, System.nanoTime());
          clients.put(new Run(contender, run), client);
        };
    trials.sideBySide(Contender::isPeer, readCold);
    trials.inTurn(contender -> !contender.isPeer(), readCold);

    // In this order, the rests pass while sshfs is at work.
    Trials.Trial findAgain = afterRest(find, findRequests, this::find);
    trials.inTurn(contender -> contender == SSHFS, findAgain);
    trials.inTurn(contender -> contender != SSHFS, findAgain);
    Trials.Trial readAgain = afterRest(warm, warmRequests, this::read);
    trials.sideBySide(contender -> contender == SSHFS, readAgain);
    trials.inTurn(contender -> contender != SSHFS, readAgain);
  }

  private interface Step {
    double seconds(Client client) throws IOException;
  }

  private Trials.Trial afterRest(Row time, Row requests, Step step) {
    return (contender, run) -> {
      Client client = clients.get(new Run(contender, run));
      long rested = System.nanoTime() - lastUse.get(client);
      TimeUnit.NANOSECONDS.sleep(trials.plan.rest().toNanos() - rested);
      if (client instanceof LarderClient larder) {
        long before = larder.mount.status().requests();
        time.add(contender, step.seconds(client));
        requests.add(contender, larder.mount.status().requests() - before);
      } else {
        time.add(contender, step.seconds(client));
      }
      lastUse.put(client, System.nanoTime());
    };
  }

  private double read(Client client) throws IOException {
    Path output = Files.createTempFile(bed.local, "read", "");
    double seconds = Timed.script(client.shell.with("OUT", output), READ).seconds();
    assertThat(Files.mismatch(output, content)).as("first wrong byte").isEqualTo(-1);
    return seconds;
  }

  private double find(Client client) throws IOException {
    Path output = Files.createTempFile(bed.local, "find", "");
    double seconds = Timed.script(client.shell.with("OUT", output), FIND).seconds();
    assertThat(fileSizes(output)).isEqualTo(sizes);
    return seconds;
  }

  /** The name and size of each regular file in the output of {@code find -ls}. */
  private static List<String> fileSizes(Path listing) throws IOException {
    return Files.readAllLines(listing).stream()
        .map(line -> line.strip().split(" +"))
        .filter(fields -> fields[2].startsWith("-"))
        .map(fields -> fields[fields.length - 1] + " " + fields[6])
        .sorted()
        .toList();
  }
}
