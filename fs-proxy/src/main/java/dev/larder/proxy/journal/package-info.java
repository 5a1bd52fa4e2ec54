/**
 * Write-back's log of changes that the server does not have yet, and their sending. It knows
 * changes, not inodes, and builds on {@code cache} and {@code remote}. Internal.
 */
@NullMarked
package dev.larder.proxy.journal;

import org.jspecify.annotations.NullMarked;
