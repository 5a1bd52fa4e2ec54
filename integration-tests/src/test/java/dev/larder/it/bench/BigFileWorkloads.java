package dev.larder.it.bench;

import static dev.larder.it.bench.Contender.LARDER;
import static dev.larder.it.bench.Contender.LOCAL;
import static dev.larder.it.bench.Noise.MIB;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;

/** Large files that do not compress. */
final class BigFileWorkloads {
  private static final long BIG = 512L * MIB;
  private static final int READERS = 16;

  /** A warm read is so short that it needs more samples. */
  private static final int WARM_READS = 3;

  private BigFileWorkloads() {}

  static void read(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Row cold = trials.row("Read 512 MiB cold, loopback", Unit.SECONDS, Target.leadOf(1.5));
    Row warm = trials.row("Read it again", Unit.SECONDS, Target.nearLocal(1.2));
    Noise file = Noise.create(bed.export, "big", BIG);
    trials.inTurn(
        (contender, run) -> {
          try (Client client = bed.mount(contender, Link.LOOPBACK)) {
            double first = file.read(client.dir);
            if (contender != LOCAL) {
              cold.add(contender, first);
            }
            for (int again = 0; again < (contender.isPeer() ? 1 : WARM_READS); again++) {
              warm.add(contender, file.read(client.dir));
            }
          }
        });
  }

  static void write(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Row row = trials.row("Write 512 MiB and fsync, loopback", Unit.SECONDS, Target.leadOf(1.2));
    Path source = bed.local.resolve("source");
    Noise file = Noise.create(source, "big", BIG);
    trials.inTurn(
        (contender, run) -> {
          try (Client client = bed.mount(contender, Link.LOOPBACK)) {
            String copy = "dd if=\"$LOCAL/source/big\" of=\"$DIR/big\" bs=1M conv=fsync";
            Timed timed = Timed.script(client.shell, copy).untilArrived(source, bed.export);
            await().untilAsserted(() -> file.read(bed.export));
            row.add(contender, timed.seconds());
          } finally {
            Files.deleteIfExists(bed.export.resolve(file.name()));
          }
        });
  }

  static void change(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Row row =
        trials.row(
            "Change 4 KiB of 256 MiB, read it on a second, remounted mount: on the wire",
            Unit.WIRE_BYTES,
            Target.under(1e6));
    Noise.create(bed.local, "page", 4096);
    String edit = "dd if=\"$LOCAL/page\" of=\"$FILE\" bs=4096 seek=25000 conv=notrunc";
    trials.once(
        contender -> contender.isLarder() || contender.isPeer(),
        (contender, run) -> {
          Noise file = Noise.create(bed.export, contender.name(), 256L * MIB);
          Path onServer = bed.export.resolve(file.name());
          Path expected = Files.copy(onServer, bed.local.resolve(file.name()));
          bed.shell.with("FILE", expected).ok(edit);
          try (Client writer = bed.mount(contender, Link.COUNTED);
              Client reader = bed.mount(contender, Link.COUNTED)) {
            file.read(writer.dir);
            file.read(reader.dir);
            long before = writer.wireBytes() + reader.wireBytes();
            writer.shell.with("FILE", writer.dir.resolve(file.name())).ok(edit);
            await()
                .atMost(Duration.ofMinutes(1))
                .ignoreExceptions()
                .until(() -> Files.mismatch(onServer, expected) == -1);
            reader.remount();
            assertThat(Files.mismatch(reader.dir.resolve(file.name()), expected)).isEqualTo(-1);
            row.add(contender, writer.wireBytes() + reader.wireBytes() - before);
          }
        });
  }

  static void readers(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Row cold = trials.row("16 readers of 16 MiB each, cold, loopback", Unit.SECONDS, Target.NONE);
    Row warm = trials.row("The 16 readers again", Unit.SECONDS, Target.NONE);
    List<Noise> files = new ArrayList<>();
    for (int reader = 0; reader < READERS; reader++) {
      files.add(Noise.create(bed.export, "part" + reader, 16L * MIB));
    }
    trials.inTurn(
        (contender, run) -> {
          try (Client client = bed.mount(contender, Link.LOOPBACK)) {
            double first = readTogether(files, client.dir);
            if (contender != LOCAL) {
              cold.add(contender, first);
            }
            warm.add(contender, readTogether(files, client.dir));
          }
        });
  }

  /** How time and memory grow with ten times the bytes. */
  static void growth(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Row shortTime = trials.row("Read 100 MiB cold, loopback", Unit.SECONDS, Target.NONE);
    Row longTime = trials.row("Read 1,000 MiB cold", Unit.SECONDS, Target.linearFrom(shortTime));
    Row less = trials.row("Memory after 100 MiB", Unit.MEMORY_BYTES, Target.NONE);
    Row more = trials.row("Memory after 1,000 MiB", Unit.MEMORY_BYTES, Target.linearFrom(less));
    readWithLarder(trials, Noise.create(bed.export, "tenth", 100L * MIB), shortTime, less);
    readWithLarder(trials, Noise.create(bed.export, "whole", 1000L * MIB), longTime, more);
  }

  private static void readWithLarder(Trials trials, Noise file, Row time, Row memory) {
    trials.inTurn(
        contender -> contender == LARDER,
        (contender, run) -> {
          try (Client client = trials.bed.mount(contender, Link.LOOPBACK)) {
            time.add(contender, file.read(client.dir));
            memory.add(contender, client.residentBytes());
          }
        });
  }

  private static double readTogether(List<Noise> files, Path directory) throws Exception {
    List<Callable<Double>> reads =
        files.stream().<Callable<Double>>map(file -> () -> file.read(directory)).toList();
    ExecutorService threads = Executors.newCachedThreadPool();
    try {
      long start = System.nanoTime();
      for (Future<Double> read : threads.invokeAll(reads)) {
        read.get();
      }
      return (System.nanoTime() - start) / 1e9;
    } finally {
      threads.shutdown();
    }
  }
}
