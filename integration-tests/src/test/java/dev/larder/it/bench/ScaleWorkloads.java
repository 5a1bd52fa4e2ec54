package dev.larder.it.bench;

import static dev.larder.it.bench.Contender.LARDER;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;

/** What a mount costs when it is empty, and with very many files. */
final class ScaleWorkloads {
  private static final int FILES_PER_DIRECTORY = 1000;
  private static final long IDLE_MILLIS = 1000;

  private ScaleWorkloads() {}

  static void start(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Row time = trials.row("Mount and read a first file, loopback", Unit.SECONDS, Target.under(1));
    Row memory = trials.row("Memory of the idle mount", Unit.MEMORY_BYTES, Target.under(256 << 20));
    Noise file = Noise.create(bed.export, "first", 4096);
    trials.inTurn(
        contender -> contender != Contender.LOCAL,
        (contender, run) -> {
          long start = System.nanoTime();
          try (Client client = bed.mount(contender, Link.LOOPBACK)) {
            file.read(client.dir);
            time.add(contender, (System.nanoTime() - start) / 1e9);
            Thread.sleep(IDLE_MILLIS);
            memory.add(contender, client.residentBytes());
          }
        });
  }

  static void list(Trials trials) throws IOException {
    Row few = trials.row("`ls -l` of 10,000 entries cold, loopback", Unit.SECONDS, Target.NONE);
    Row many = trials.row("`ls -l` of 100,000 entries", Unit.SECONDS, Target.linearFrom(few));
    Trials.Trial listFew = listing(trials.bed, 10_000, few);
    Trials.Trial listMany = listing(trials.bed, 100_000, many);
    trials.inTurn(listFew);
    trials.once(Contender::isPeer, listMany);
    trials.inTurn(contender -> !contender.isPeer(), listMany);
  }

  static void files(Trials trials) throws IOException {
    Row few = trials.row("Read 10,000 small files cold, loopback", Unit.SECONDS, Target.NONE);
    Row many = trials.row("Read 100,000 small files", Unit.SECONDS, Target.linearFrom(few));
    Row less = trials.row("Memory with 10,000 cached files", Unit.MEMORY_BYTES, Target.NONE);
    Row more =
        trials.row(
            "Memory with 100,000 cached files",
            Unit.MEMORY_BYTES,
            Target.both(Target.under(512 << 20), Target.linearFrom(less)));
    Row server = trials.row("Memory of their server", Unit.MEMORY_BYTES, Target.NONE);
    readFiles(trials, 10_000, few, less);
    readFiles(trials, 100_000, many, more);
    trials.once(
        contender -> contender == LARDER,
        (contender, run) -> server.add(LARDER, Client.residentBytes(trials.bed.server().pid())));
  }

  private static Trials.Trial listing(Testbed bed, int count, Row row) throws IOException {
    Path directory = Files.createDirectory(bed.export.resolve("list" + count));
    List<String> names = IntStream.range(0, count).mapToObj("f%06d"::formatted).toList();
    for (String name : names) {
      Files.createFile(directory.resolve(name));
    }
    return (contender, run) -> {
      try (Client client = bed.mount(contender, Link.LOOPBACK)) {
        String script = "ls -l \"$DIR/list" + count + "\" > \"$LOCAL/listing\"";
        double seconds = Timed.script(client.shell, script).seconds();
        List<String> listed =
            Files.readAllLines(bed.local.resolve("listing")).stream()
                .filter(line -> line.startsWith("-"))
                .map(line -> line.substring(line.lastIndexOf(' ') + 1))
                .toList();
        assertThat(listed).isEqualTo(names);
        row.add(contender, seconds);
      }
    };
  }

  private static void readFiles(Trials trials, int count, Row time, Row memory) throws IOException {
    Testbed bed = trials.bed;
    StringBuilder expected = new StringBuilder();
    for (int number = 0; number < count; number++) {
      String name = "files%d/%03d/%06d".formatted(count, number / FILES_PER_DIRECTORY, number);
      Path file = bed.export.resolve(name);
      if (number % FILES_PER_DIRECTORY == 0) {
        Files.createDirectories(file.getParent());
      }
      String content = (name + "\n").repeat(10);
      Files.writeString(file, content);
      expected.append(content);
    }
    Path original = Files.writeString(bed.local.resolve("original"), expected);
    String script =
        "cd \"$DIR\"; find files" + count + " -type f | sort | xargs cat > \"$LOCAL/content\"";
    trials.once(
        contender -> contender == LARDER,
        (contender, run) -> {
          try (LarderClient client = bed.mountLarder(Link.LOOPBACK)) {
            double seconds = Timed.script(client.shell, script).seconds();
            assertThat(Files.mismatch(bed.local.resolve("content"), original)).isEqualTo(-1);
            assertThat(client.mount.status().number("cache.files")).isGreaterThanOrEqualTo(count);
            time.add(contender, seconds);
            memory.add(contender, client.residentBytes());
          }
        });
  }
}
