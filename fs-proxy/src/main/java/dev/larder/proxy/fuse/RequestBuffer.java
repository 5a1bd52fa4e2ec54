package dev.larder.proxy.fuse;

import com.kenai.jffi.PageManager;
import dev.larder.protocol.Held;
import jnr.ffi.Pointer;

/**
 * Native memory that closing gives back to the system, which the collector and malloc might not.
 */
final class RequestBuffer implements Held {
  private static final PageManager PAGES = PageManager.getInstance();

  final Pointer pointer;
  private final int pages;

  RequestBuffer(int bytes) {
    pages = (int) ((bytes + PAGES.pageSize() - 1) / PAGES.pageSize());
    long address = PAGES.allocatePages(pages, PageManager.PROT_READ | PageManager.PROT_WRITE);
    if (address == 0 || address == -1) {
      throw new OutOfMemoryError("no memory for a request's buffer");
    }
    pointer = Pointer.wrap(jnr.ffi.Runtime.getSystemRuntime(), address);
  }

  @Override
  public void close() {
    PAGES.freePages(pointer.address(), pages);
  }
}
