/** Compares and merges files line by line, without changing a byte of any line. Internal. */
@NullMarked
package dev.larder.cli.text;

import org.jspecify.annotations.NullMarked;
