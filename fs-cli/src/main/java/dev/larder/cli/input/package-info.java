/** What people type: sizes, durations, paths and mount options, and the default locations. */
@NullMarked
package dev.larder.cli.input;

import org.jspecify.annotations.NullMarked;
