package dev.larder.proxy.files.process;

import dev.larder.protocol.FsException;

/**
 * The process that has opened a file for writing.
 *
 * @param process its id, or {@link Proc#HIDDEN}
 * @param descriptors how many it had with the new one; 0 if the kernel does not say (before 6.2)
 */
public record Writer(int process, long descriptors) {
  public static final Writer NONE = new Writer(Proc.HIDDEN, 0);

  /** Call it while the thread is in its open. */
  public static Writer of(int thread) {
    if (!Proc.canName(thread)) {
      return NONE;
    }
    try (DescriptorTable table = DescriptorTable.of(thread)) {
      return new Writer(table.process(), table.size());
    } catch (FsException e) {
      return new Writer(Proc.processOf(thread), 0);
    }
  }
}
