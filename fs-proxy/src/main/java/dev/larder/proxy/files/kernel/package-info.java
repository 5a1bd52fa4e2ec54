/**
 * What the kernel has been told, and every decision about its caches of names, attributes and
 * pages. No other package may call {@link dev.larder.proxy.files.Kernel}. It builds on {@code
 * inode}, works under its table lock, and never waits for the server. Internal.
 */
@NullMarked
package dev.larder.proxy.files.kernel;

import org.jspecify.annotations.NullMarked;
