package dev.larder.proxy.files.inode;

/**
 * The monitor that guards the state of the {@code inode}, {@code kernel} and {@code watch}
 * packages. New facts are learned under it too, so no change can slip between reading a fact and
 * noting that the kernel was given it. Nothing waits for the server while it is held.
 */
public final class TableLock {}
