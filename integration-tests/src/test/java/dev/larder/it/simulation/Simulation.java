package dev.larder.it.simulation;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Runs episodes, each with a seed of its own, and watches them for hangs. */
final class Simulation {
  private static final int FAULTS_PER_EPISODE = 25;
  private static final long POLL_MILLIS = 100;
  private static final int POLLS_UNTIL_NUDGED = 30;
  private static final int POLLS_UNTIL_FORCED = 100;
  private static final int POLLS_UNTIL_HUNG = 400;
  private static final int TRACE_LINES = 70;

  final Map<String, Integer> counts = new ConcurrentSkipListMap<>();
  final List<AssertionError> failures = new ArrayList<>();

  private final Path root;

  Simulation(Path root) {
    this.root = root;
  }

  /** Returns the number of faults that it got through. */
  int run(long firstSeed, int faults, int mostFailures) throws IOException, InterruptedException {
    for (long seed = firstSeed; faultsDone() < faults && failures.size() < mostFailures; seed++) {
      Random random = new Random(new SplittableRandom(seed).nextLong());
      Path directory = root.resolve("seed" + seed);
      List<String> trace = Collections.synchronizedList(new ArrayList<>());
      try (Held logged = ProductLog.into(trace);
          World world = new World(directory, 1 + random.nextInt(2))) {
        watch(world, new Episode(world, random, counts, trace), seed);
      }
      // One episode later, when its last threads have ended.
      discard(root.resolve("seed" + (seed - 1)));
    }
    return faultsDone();
  }

  private int faultsDone() {
    return Arrays.stream(Episode.Fault.values())
        .mapToInt(fault -> counts.getOrDefault(fault.name(), 0))
        .sum();
  }

  private void watch(World world, Episode episode, long seed) throws InterruptedException {
    FutureTask<Boolean> task =
        new FutureTask<>(
            () -> {
              episode.run(FAULTS_PER_EPISODE);
              return true;
            });
    Threads.start("episode", task);
    for (int seen = 0, idle = 0; idle < POLLS_UNTIL_HUNG; ) {
      try {
        task.get(POLL_MILLIS, TimeUnit.MILLISECONDS);
        return;
      } catch (ExecutionException e) {
        fail(episode, seed, "", e.getCause());
        return;
      } catch (TimeoutException e) {
        idle = episode.trace.size() == seen ? idle + 1 : 0;
        seen = episode.trace.size();
        if (idle > POLLS_UNTIL_NUDGED) {
          counts.merge("nudges of the clock", 1, Integer::sum);
          world.nudge(idle > POLLS_UNTIL_FORCED);
        }
      }
    }
    fail(episode, seed, "it hangs:" + threads(), null);
    task.cancel(true);
  }

  private void fail(Episode episode, long seed, String what, @Nullable Throwable cause) {
    List<String> trace = List.copyOf(episode.trace);
    String last =
        String.join("\n", trace.subList(Math.max(0, trace.size() - TRACE_LINES), trace.size()));
    AssertionError failure =
        new AssertionError("with -Dlarder.seed=" + seed + ", after\n" + last + "\n" + what, cause);
    failure.setStackTrace(new StackTraceElement[0]);
    failures.add(failure);
    failure.printStackTrace(System.out);
  }

  private static String threads() {
    return Thread.getAllStackTraces().values().stream()
        .map(
            stack ->
                Arrays.stream(stack)
                    .filter(frame -> frame.getClassName().startsWith("dev.larder."))
                    .map(frame -> frame.getFileName() + ":" + frame.getLineNumber())
                    .collect(Collectors.joining(" ")))
        .distinct()
        .collect(Collectors.joining("\n  "));
  }

  /** Deletes a world's files, and closes what only the end of its processes would have closed. */
  static void discard(Path directory) throws IOException {
    if (!Files.exists(directory)) {
      return;
    }
    Path open = Path.of("/proc/self/fd");
    for (String number : Disk.list(open)) {
      try {
        if (Files.readSymbolicLink(open.resolve(number)).startsWith(directory)) {
          Posix.C.close(Integer.parseInt(number));
        }
      } catch (NoSuchFileException closedMeanwhile) {
        continue;
      }
    }
    delete(directory);
  }

  static void delete(Path directory) throws IOException {
    try (Stream<Path> all = Files.walk(directory)) {
      for (Path path : all.sorted(Comparator.reverseOrder()).toList()) {
        Files.deleteIfExists(path);
      }
    }
  }
}
