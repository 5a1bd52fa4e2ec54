/**
 * Finds content that one side has already, in any file and at any offset. Internal: not part of
 * Larder's public classes.
 */
@NullMarked
package dev.larder.protocol.reuse;

import org.jspecify.annotations.NullMarked;
