/**
 * Finds files in the exported directory, gives them ids, and reads and sets their attributes. It
 * knows nothing of sessions.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.export;

import org.jspecify.annotations.NullMarked;
