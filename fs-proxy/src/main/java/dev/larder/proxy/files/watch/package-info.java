/**
 * Tells file watchers of what others have changed. FUSE cannot inject an event, but the kernel
 * reports every call that succeeds. So {@code Baseline} finds what programs see differently now,
 * {@code Replayer} makes the calls that would have caused that, and {@code StandIns} answers them
 * without changing anything. Internal.
 */
@NullMarked
package dev.larder.proxy.files.watch;

import org.jspecify.annotations.NullMarked;
