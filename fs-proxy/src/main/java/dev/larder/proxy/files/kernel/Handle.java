package dev.larder.proxy.files.kernel;

/**
 * One open of a file. Its view is its node's.
 *
 * @param opener the process whose last close publishes, or 0 for a handle that only reads
 */
public record Handle(long id, KernelInode node, boolean writable, int opener) {}
