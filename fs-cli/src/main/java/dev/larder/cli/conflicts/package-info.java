/** Shows, merges and settles the two sides of a conflict, for {@code larder resolve}. Internal. */
@NullMarked
package dev.larder.cli.conflicts;

import org.jspecify.annotations.NullMarked;
