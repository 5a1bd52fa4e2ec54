/**
 * Finds the cache of a mount point, and the work that is kept in one. It builds on {@code control},
 * {@code input} and {@code output}. Internal.
 */
@NullMarked
package dev.larder.cli.caches;

import org.jspecify.annotations.NullMarked;
