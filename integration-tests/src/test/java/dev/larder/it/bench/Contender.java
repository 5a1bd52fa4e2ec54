package dev.larder.it.bench;

import java.util.List;
import java.util.Locale;

/** What is measured: a column of the results. */
enum Contender {
  LARDER("Larder"),
  WRITE_BACK("Larder `--write-back`"),
  LOCAL_FSYNC("With `--fsync local` too"),
  SSHFS("sshfs"),
  RCLONE("rclone"),
  /** FUSE alone: the export, with no link between. */
  BINDFS("bindfs"),
  LOCAL("local disk"),
  /** No mount: a local directory that it keeps like the export. */
  RSYNC("rsync");

  /** Those of most workloads, and of the chart. */
  static final List<Contender> USUAL = List.of(LARDER, SSHFS, RCLONE, BINDFS, LOCAL);

  final String label;

  Contender(String label) {
    this.label = label;
  }

  boolean isLarder() {
    return this == LARDER || writesBack();
  }

  boolean writesBack() {
    return this == WRITE_BACK || this == LOCAL_FSYNC;
  }

  boolean isPeer() {
    return this == SSHFS || this == RCLONE;
  }

  /** As it is typed on the command line. */
  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
