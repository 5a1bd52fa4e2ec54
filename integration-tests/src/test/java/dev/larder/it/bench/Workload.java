package dev.larder.it.bench;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Locale;

/** The parts of the benchmark that can run alone, in the order of the results. */
enum Workload {
  TREE(TreeWorkload::run),
  SHAPES(ShapesWorkload::run, Contender.USUAL, ShapesWorkload.TRIAL_LIMIT),
  UNTAR(SmallFileWorkloads::untar),
  READ(BigFileWorkloads::read),
  WRITE(BigFileWorkloads::write),
  SSH(SshWorkload::run, SshWorkload.CONTENDERS, Testbed.TRIAL_LIMIT),
  HOST(HostWorkload::run, HostWorkload.CONTENDERS, Testbed.TRIAL_LIMIT),
  CHANGE(BigFileWorkloads::change),
  MOVED(MovedBytesWorkload::run, MovedBytesWorkload.CONTENDERS, Testbed.TRIAL_LIMIT),
  GIT(SmallFileWorkloads::git),
  READERS(BigFileWorkloads::readers),
  LIST(ScaleWorkloads::list),
  START(ScaleWorkloads::start),
  FILES(ScaleWorkloads::files),
  BYTES(BigFileWorkloads::growth),
  CACHE(CacheSizeWorkload::run),
  SLOW(SlowLinkWorkload::run),
  SMALL(SmallChangesWorkload::run, SmallChangesWorkload.CONTENDERS, Testbed.TRIAL_LIMIT),
  CACHED(CachedWorkload::run, CachedWorkload.CONTENDERS, Testbed.TRIAL_LIMIT),
  EVERYDAY(
      EverydayWorkload::run,
      List.of(
          Contender.LARDER,
          Contender.WRITE_BACK,
          Contender.LOCAL_FSYNC,
          Contender.RCLONE,
          Contender.BINDFS),
      EverydayWorkload.TRIAL_LIMIT);

  /** Fills the export, declares the rows, and runs the trials. */
  interface Body {
    void run(Trials trials) throws IOException;
  }

  final Body body;
  final List<Contender> contenders;
  final Duration trialLimit;

  Workload(Body body) {
    this(body, Contender.USUAL, Testbed.TRIAL_LIMIT);
  }

  Workload(Body body, List<Contender> contenders, Duration trialLimit) {
    this.contenders = contenders;
    this.trialLimit = trialLimit;
    this.body = body;
  }

  /** Whether its results open the performance page. The others' follow the method. */
  boolean isHeadline() {
    return switch (toString()) {
      case "tree", "cached", "read", "write", "ssh", "moved", "everyday" -> true;
      default -> false;
    };
  }

  /** As it is typed on the command line. */
  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
