package dev.larder.it.simulation;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.Writing;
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
import java.util.concurrent.Callable;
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
  private static final int TRACE_LINES = 120;

  final Map<String, Integer> counts = new ConcurrentSkipListMap<>();
  final List<AssertionError> failures = new ArrayList<>();

  private int faultsDone;
  private final Path root;
  private final Writing writing;

  Simulation(Path root, Writing writing) {
    this.root = root;
    this.writing = writing;
  }

  /** Returns the number of faults that it got through. */
  int run(long firstSeed, int faults, int mostFailures) throws IOException, InterruptedException {
    boolean isOffline = writing == Writing.OFFLINE;
    for (long seed = firstSeed; faultsDone < faults && failures.size() < mostFailures; seed++) {
      Random random = new Random(new SplittableRandom(seed).nextLong());
      Path directory = root.resolve("seed" + seed);
      List<String> trace = Collections.synchronizedList(new ArrayList<>());
      try (Held logged = ProductLog.into(trace);
          World world = new World(directory, (isOffline ? 2 : 1) + random.nextInt(2), writing)) {
        Callable<Integer> episode =
            isOffline
                ? () -> new OfflineEpisode(world, random, counts, trace).run(FAULTS_PER_EPISODE)
                : () -> new Episode(world, random, counts, trace).run(FAULTS_PER_EPISODE);
        watch(world, new FutureTask<>(episode), trace, seed);
      }
      // One episode later, when its last threads have ended.
      discard(root.resolve("seed" + (seed - 1)));
    }
    return faultsDone;
  }

  private void watch(World world, FutureTask<Integer> task, List<String> trace, long seed)
      throws InterruptedException {
    Threads.start("episode", task);
    for (int seen = 0, idle = 0; idle < POLLS_UNTIL_HUNG; ) {
      try {
        faultsDone += task.get(POLL_MILLIS, TimeUnit.MILLISECONDS);
        return;
      } catch (ExecutionException e) {
        fail(trace, seed, "", e.getCause());
        return;
      } catch (TimeoutException e) {
        idle = trace.size() == seen ? idle + 1 : 0;
        seen = trace.size();
        if (idle > POLLS_UNTIL_NUDGED) {
          counts.merge("nudges of the clock", 1, Integer::sum);
          world.nudge(idle > POLLS_UNTIL_FORCED);
        }
      }
    }
    fail(trace, seed, "it hangs:" + threads(), null);
    task.cancel(true);
  }

  private void fail(List<String> growing, long seed, String what, @Nullable Throwable cause) {
    List<String> trace = List.copyOf(growing);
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
