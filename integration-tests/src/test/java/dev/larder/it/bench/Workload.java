package dev.larder.it.bench;

import java.io.IOException;
import java.util.Locale;

/** The parts of the benchmark that can run alone, in the order of the results. */
enum Workload {
  TREE(TreeWorkload::run),
  UNTAR(SmallFileWorkloads::untar),
  READ(BigFileWorkloads::read),
  WRITE(BigFileWorkloads::write),
  CHANGE(BigFileWorkloads::change),
  GIT(SmallFileWorkloads::git),
  READERS(BigFileWorkloads::readers),
  LIST(ScaleWorkloads::list),
  START(ScaleWorkloads::start),
  FILES(ScaleWorkloads::files),
  BYTES(BigFileWorkloads::growth),
  CACHE(CacheSizeWorkload::run);

  /** Fills the export, declares the rows, and runs the trials. */
  interface Body {
    void run(Trials trials) throws IOException;
  }

  final Body body;

  Workload(Body body) {
    this.body = body;
  }

  /** As it is typed on the command line. */
  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
