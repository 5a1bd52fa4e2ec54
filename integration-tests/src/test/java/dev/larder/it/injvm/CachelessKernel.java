package dev.larder.it.injvm;

import dev.larder.protocol.Name;
import dev.larder.proxy.files.Kernel;

/** Has nothing to drop, since the {@link Driver} keeps no names, attributes or pages. */
final class CachelessKernel implements Kernel {
  @Override
  public boolean dropAttrs(long node) {
    return true;
  }

  @Override
  public void dropPages(long node) {}

  @Override
  public void dropEntry(long directory, Name name, boolean gently) {}
}
