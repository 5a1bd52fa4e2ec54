package dev.larder.it.faults;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.ToLongFunction;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** One server on a small heap under many busy clients. {@code scripts/soak.sh} runs it. */
@Tag("long")
class SoakIT {
  private static final int CLIENTS = Integer.getInteger("larder.clients", 40);
  private static final int SECONDS = Integer.getInteger("larder.seconds", 60);
  private static final int SAMPLES = 20;
  private static final int STEP_MILLIS = 1000;

  @RegisterExtension final Rig rig = new Rig();

  private final LongAdder steps = new LongAdder();
  private Server server;

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void memoryThreadsAndDescriptorsStayFlat() throws Exception {
    server = rig.serve("server", Launch.DEFAULT.andJvm("-Xmx256m"));
    Usage alone = sampleAfter("alone", 1000);
    List<SoakClient> clients = new ArrayList<>();
    for (int number = 0; number < CLIENTS; number++) {
      rig.dir("server-export/team" + number / SoakClient.TEAM);
      clients.add(new SoakClient(server, number));
    }
    long period = SECONDS * 1000L / SAMPLES;
    sampleAfter("idle", period);

    ScheduledExecutorService pool = Executors.newScheduledThreadPool(CLIENTS);
    List<Future<?>> running = new ArrayList<>();
    for (SoakClient client : clients) {
      Runnable step =
          () -> {
            client.step();
            steps.increment();
          };
      long offset = (long) running.size() * STEP_MILLIS / CLIENTS;
      running.add(pool.scheduleWithFixedDelay(step, offset, STEP_MILLIS, MILLISECONDS));
    }
    List<Usage> busy = new ArrayList<>();
    while (busy.size() < SAMPLES) {
      busy.add(sampleAfter("busy", period));
      for (Future<?> client : running) {
        if (client.isDone()) {
          client.get(); // Throws what ended it.
        }
      }
    }
    pool.shutdown();
    assertThat(pool.awaitTermination(2, TimeUnit.MINUTES)).isTrue();
    sampleAfter("idle", period);
    clients.forEach(SoakClient::close);
    Litter.awaitNone(server);
    Usage deserted = sampleAfter("alone", period);
    Usage.histogram(rig, server.pid()).lines().limit(20).forEach(System.out::println);

    assertFlat("heap", busy, Usage::heapKib);
    assertFlat("resident memory", busy, Usage::residentKib);
    assertFlat("threads", busy, Usage::threads);
    assertFlat("descriptors", busy, Usage::descriptors);
    assertThat(deserted.descriptors()).isLessThan(alone.descriptors() + 10);
  }

  private Usage sampleAfter(String phase, long millis) throws IOException, InterruptedException {
    long cpu = Usage.cpuMillis(server.pid());
    steps.reset();
    Thread.sleep(millis);
    double load = 100.0 * (Usage.cpuMillis(server.pid()) - cpu) / millis;
    long done = steps.sum();
    Usage usage = measure();
    System.out.printf("%-5s %6d steps, %5.1f%% of a core, %s%n", phase, done, load, usage);
    return usage;
  }

  /** The JVM cannot collect during some native calls. It then warns, and counts garbage as live. */
  private Usage measure() throws IOException {
    while (true) {
      int logged = server.log().length();
      Usage usage = Usage.of(rig, server.pid());
      if (server.log().indexOf("GC was skipped", logged) < 0) {
        return usage;
      }
    }
  }

  /** The first quarter is for warming up. */
  private static void assertFlat(String what, List<Usage> samples, ToLongFunction<Usage> measure) {
    int quarter = SAMPLES / 4;
    long second = samples.stream().skip(quarter).limit(quarter).mapToLong(measure).sum();
    long last = samples.stream().skip(3L * quarter).mapToLong(measure).sum();
    assertThat((double) last / second).as("growth of " + what).isLessThan(1.1);
  }
}
