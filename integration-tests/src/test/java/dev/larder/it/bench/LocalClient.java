package dev.larder.it.bench;

import dev.larder.it.harness.Shell;
import java.nio.file.Path;

/** The export, used in place. */
final class LocalClient extends Client {
  LocalClient(Path export, Shell shell) {
    super(Contender.LOCAL, export, shell, null);
  }

  @Override
  void remount() {
    throw new UnsupportedOperationException("The local disk is not a mount");
  }

  @Override
  long pid() {
    throw new UnsupportedOperationException("The local disk has no process");
  }

  @Override
  public void close() {}
}
