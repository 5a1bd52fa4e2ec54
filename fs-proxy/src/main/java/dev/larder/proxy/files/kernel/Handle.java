package dev.larder.proxy.files.kernel;

/**
 * One open of a file. Its view is its node's.
 *
 * @param via the node that the kernel has opened. It is not {@code node} for an open of a
 *     bind-mounted file whose node is taken by an older version.
 */
public record Handle(long id, KernelInode node, KernelInode via, OpenAccess access) {
  public boolean writable() {
    return access.writable();
  }

  /** The process whose last close publishes; 0 if it is hidden, or if the handle only reads. */
  public int opener() {
    return access.writer().process();
  }

  /** Whether the kernel's pages are of another version, so that the handle must not use them. */
  public boolean bypassesPages() {
    return !via.equals(node);
  }
}
