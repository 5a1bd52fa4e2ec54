/** The entry point of the {@code larder} command. */
@NullMarked
package dev.larder.cli;

import org.jspecify.annotations.NullMarked;
