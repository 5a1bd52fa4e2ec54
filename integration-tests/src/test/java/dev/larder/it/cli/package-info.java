/** The {@code larder} command, its scripts and its packages, used as a person would. */
@NullMarked
package dev.larder.it.cli;

import org.jspecify.annotations.NullMarked;
