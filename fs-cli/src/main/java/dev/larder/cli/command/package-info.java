/** One class for each subcommand, and what they share. */
@NullMarked
package dev.larder.cli.command;

import org.jspecify.annotations.NullMarked;
