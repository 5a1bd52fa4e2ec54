/**
 * Finds an export's state and key, moves them, and tells whether it is served already and to whom.
 * It builds on {@code input} and {@code output}. Internal.
 */
@NullMarked
package dev.larder.cli.serving;

import org.jspecify.annotations.NullMarked;
