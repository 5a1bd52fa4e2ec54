package dev.larder.it.bench;

import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Shell;
import org.jspecify.annotations.Nullable;

/** A Larder mount. */
final class LarderClient extends Client {
  final Mount mount;

  LarderClient(Mount mount, Shell shell, @Nullable Relay relay) {
    super(Contender.LARDER, mount.dir(), shell, relay);
    this.mount = mount;
  }

  @Override
  void remount() {
    mount.remount();
  }

  @Override
  long pid() {
    return mount.pid();
  }

  @Override
  public void close() {
    mount.unmount();
    shell.with("CACHE", mount.cacheDir()).ok("rm -rf \"$CACHE\"");
  }
}
