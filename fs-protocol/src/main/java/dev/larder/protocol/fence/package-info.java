/**
 * Stops a server's threads from changing storage that is no longer theirs. Internal: not part of
 * Larder's public classes.
 */
@NullMarked
package dev.larder.protocol.fence;

import org.jspecify.annotations.NullMarked;
