package dev.larder.it.bench;

import static dev.larder.it.bench.Contender.LARDER;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;

/** Small reads of a file that has been read once, with room for none, some or all of it. */
final class CacheSizeWorkload {
  private static final int FILE_BYTES = 64 * Noise.MIB;
  private static final int READS = 1500;
  private static final int READ_BYTES = 4096;

  /** The last has room for the file and for the cache's own records. */
  private static final List<String> SIZES = List.of("0", "16M", "32M", "80M");

  private CacheSizeWorkload() {}

  static void run(Trials trials) throws IOException {
    Testbed bed = trials.bed;
    Noise file = Noise.create(bed.export, "file", FILE_BYTES);
    byte[] content = Files.readAllBytes(bed.export.resolve(file.name()));
    int[] inOrder = IntStream.range(0, READS).toArray();
    int[] atRandom = new Random(1).ints(READS, 0, FILE_BYTES / READ_BYTES).toArray();
    Row[] sequential = rows(trials, "sequential");
    Row[] random = rows(trials, "random");
    for (int index = 0; index < SIZES.size(); index++) {
      int size = index;
      trials.once(
          contender -> contender == LARDER,
          (contender, run) -> {
            try (Client client = bed.mountLarder(Link.NEAR, "--cache-size", SIZES.get(size))) {
              Path path = client.dir.resolve(file.name());
              file.read(client.dir);
              for (int again = 0; again < trials.plan.runs(); again++) {
                dropPages(client, path);
                sequential[size].add(LARDER, readPages(path, inOrder, content));
              }
              dropPages(client, path);
              random[size].add(LARDER, readPages(path, atRandom, content));
            }
          });
    }
  }

  // Or the kernel would answer, whatever the size of Larder's cache.
  private static void dropPages(Client client, Path path) {
    client.shell.with("FILE", path).ok("dd if=\"$FILE\" iflag=nocache count=0 status=none");
  }

  private static Row[] rows(Trials trials, String order) {
    Row[] rows = new Row[SIZES.size()];
    for (int size = 0; size < rows.length; size++) {
      String title = "1,500 %s reads in 64 MiB, 5 ms, `--cache-size %s`";
      Target target =
          size == rows.length - 1 ? Target.fasterThan(rows[0], "no cache", 7) : Target.NONE;
      rows[size] = trials.row(title.formatted(order, SIZES.get(size)), Unit.SECONDS, target);
    }
    return rows;
  }

  private static double readPages(Path path, int[] pages, byte[] content) throws IOException {
    byte[][] seen = new byte[pages.length][READ_BYTES];
    long start = System.nanoTime();
    try (RandomAccessFile file = new RandomAccessFile(path.toFile(), "r")) {
      for (int read = 0; read < pages.length; read++) {
        file.seek((long) pages[read] * READ_BYTES);
        file.readFully(seen[read]);
      }
    }
    double seconds = (System.nanoTime() - start) / 1e9;
    for (int read = 0; read < pages.length; read++) {
      int offset = pages[read] * READ_BYTES;
      assertThat(seen[read]).isEqualTo(Arrays.copyOfRange(content, offset, offset + READ_BYTES));
    }
    return seconds;
  }
}
