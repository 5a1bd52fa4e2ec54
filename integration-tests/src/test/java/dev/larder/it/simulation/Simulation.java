package dev.larder.it.simulation;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.Writing;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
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

/** Runs episodes, each in a new world, and watches them for hangs. */
final class Simulation implements AutoCloseable {
  /** How an episode went. */
  record Outcome(Trace trace, int faults, @Nullable Throwable failure) {
    String report() {
      return failure + "\nafter\n" + trace.tail();
    }
  }

  private interface Play {
    /** Returns the number of faults. */
    int run(Episode episode, Script.Stage stage) throws IOException;
  }

  private static final int FAULTS_PER_EPISODE = 12;
  private static final int SECONDS_UNTIL_HUNG = Integer.getInteger("larder.hungSeconds", 60);

  final Map<String, Integer> counts = new ConcurrentSkipListMap<>();
  private final Path root;
  private final Writing writing;
  private int worlds;

  Simulation(Writing writing) throws IOException {
    this.writing = writing;
    // In memory a sync costs nothing.
    Path memory = Path.of("/dev/shm");
    boolean hasRoom =
        Files.isWritable(memory) && Files.getFileStore(memory).getUsableSpace() > 1 << 30;
    root =
        (hasRoom
                ? Files.createTempDirectory(memory, "larder-simulation")
                : Files.createTempDirectory("larder-simulation"))
            .toRealPath();
  }

  Outcome play(long seed) {
    Random random = new Random(new SplittableRandom(seed).nextLong());
    return run((episode, stage) -> new Script(random, episode, stage).play(FAULTS_PER_EPISODE));
  }

  Outcome replay(List<Step> steps) {
    return run(
        (episode, stage) -> {
          for (Step step : steps) {
            stage.perform(step);
          }
          return 0;
        });
  }

  /** The fewest of a failed episode's steps that still fail, as lines for a file of traces. */
  String shrink(Outcome failed, Duration limit) {
    List<Step> steps =
        Shrinker.shrink(failed.trace.steps(), fewer -> replay(fewer).failure != null, limit);
    return steps.stream().map(Step::toString).collect(Collectors.joining("\n"));
  }

  private Outcome run(Play play) {
    Trace trace = new Trace();
    try (Held logged = ProductLog.into(trace::note);
        World world = new World(root.resolve("world" + ++worlds), writing, trace, counts)) {
      // One episode later, when its last threads have ended.
      discard(root.resolve("world" + (worlds - 1)));
      Episode episode =
          writing == Writing.OFFLINE ? new OfflineEpisode(world) : new OnlineEpisode(world);
      Script.Stage stage = step -> perform(step, world, episode);
      return watch(
          trace,
          () -> {
            int faults = play.run(episode, stage);
            stage.perform(new Step(World.WITNESS, Step.Verb.SETTLE, 0));
            world.count("restores", world.moments.restoreEach(world.machines));
            return faults;
          });
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static void perform(Step step, World world, Episode episode) throws IOException {
    world.trace.begin(step);
    world.count(step.verb().name(), 1);
    switch (step.verb()) {
      case LIMIT -> world.limitBatches(step.number());
      case PASS -> world.pass(step.number());
      default -> episode.perform(step);
    }
    world.trace.endStep();
  }

  private static Outcome watch(Trace trace, Callable<Integer> episode) {
    FutureTask<Integer> task = new FutureTask<>(episode);
    Threads.start("episode", task);
    for (int seen = 0, idle = 0; idle < SECONDS_UNTIL_HUNG; ) {
      try {
        return new Outcome(trace, task.get(1, TimeUnit.SECONDS), null);
      } catch (ExecutionException e) {
        return new Outcome(trace, 0, e.getCause());
      } catch (TimeoutException e) {
        idle = trace.length() == seen ? idle + 1 : 0;
        seen = trace.length();
      } catch (InterruptedException e) {
        throw Threads.interrupted();
      }
    }
    AssertionError hang = new AssertionError("it hangs:" + threads());
    task.cancel(true);
    return new Outcome(trace, 0, hang);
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
  private static void discard(Path directory) throws IOException {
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

  private static void delete(Path directory) throws IOException {
    try (Stream<Path> all = Files.walk(directory)) {
      for (Path path : all.sorted(Comparator.reverseOrder()).toList()) {
        Files.deleteIfExists(path);
      }
    }
  }

  @Override
  public void close() throws IOException {
    discard(root);
  }
}
