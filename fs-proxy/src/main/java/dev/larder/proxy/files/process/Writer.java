package dev.larder.proxy.files.process;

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
    int process = Proc.processOf(thread);
    return process == Proc.HIDDEN ? NONE : new Writer(process, DescriptorTable.sizeOf(thread));
  }
}
