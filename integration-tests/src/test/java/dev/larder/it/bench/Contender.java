package dev.larder.it.bench;

import java.util.Locale;

/** What is measured: a column of the results. */
enum Contender {
  LARDER("Larder"),
  SSHFS("sshfs"),
  RCLONE("rclone"),
  LOCAL("local disk");

  final String label;

  Contender(String label) {
    this.label = label;
  }

  boolean isPeer() {
    return this == SSHFS || this == RCLONE;
  }

  /** As it is typed on the command line. */
  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
