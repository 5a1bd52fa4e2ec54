/** The terminal, logs and metrics. */
@NullMarked
package dev.larder.cli.output;

import org.jspecify.annotations.NullMarked;
