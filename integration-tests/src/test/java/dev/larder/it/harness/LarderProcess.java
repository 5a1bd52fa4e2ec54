package dev.larder.it.harness;

import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.Collectors;

/** A {@code bin/larder} process that can be stopped in several ways and started again. */
public abstract class LarderProcess {
  static final Duration PATIENCE = Duration.ofSeconds(60);

  final Rig rig;
  private final String name;
  private final List<Job> runs = new CopyOnWriteArrayList<>();
  private volatile Launch launch;

  LarderProcess(Rig rig, String name, Launch launch) {
    this.rig = rig;
    this.name = name;
    this.launch = launch;
  }

  /** Starts the process again, on the same port or directories, and waits until it is ready. */
  public abstract void start();

  /** As {@link #start()}, with other flags from now on. */
  public final void start(Launch changed) {
    launch = changed;
    start();
  }

  public final String name() {
    return name;
  }

  public final Launch launch() {
    return launch;
  }

  public final long pid() {
    return current().pid();
  }

  public final boolean isAlive() {
    return current().isAlive();
  }

  /** SIGKILL. A mount leaves its dead mount point behind, as after a real crash. */
  public final void kill() {
    current().close();
  }

  /** SIGTERM; returns the exit code. */
  public final int terminate() {
    current().signal("TERM");
    return awaitExit();
  }

  public final int awaitExit() {
    return current().await(PATIENCE).exitCode();
  }

  /** SIGSTOP. */
  public final void pause() {
    current().signal("STOP");
  }

  /** SIGCONT. */
  public final void resume() {
    current().signal("CONT");
  }

  /** Standard error of every run so far. */
  public final String log() {
    return runs.stream().map(Job::stderr).collect(Collectors.joining());
  }

  /** Starts a run and returns its ready line. */
  final String run(List<String> arguments, String readyPrefix) {
    if (!runs.isEmpty() && isAlive()) {
      throw new IllegalStateException(name + " is still running");
    }
    List<String> command = new ArrayList<>(launch.wrapper());
    command.add(launch.launcher().toString());
    command.addAll(arguments);
    command.addAll(launch.flags());
    Map<String, String> environment = new HashMap<>(launch.environment());
    if (!launch.jvmOptions().isEmpty()) {
      environment.put(
          "LARDER_JAVA_OPTS", Rig.JVM_OPTIONS + " " + String.join(" ", launch.jvmOptions()));
    }
    Job job = rig.spawn(command, environment);
    runs.add(job);
    return job.awaitLine(readyPrefix, PATIENCE);
  }

  private Job current() {
    return runs.get(runs.size() - 1);
  }
}
