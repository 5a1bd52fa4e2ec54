/** Today's code against the released commit, which {@link Release} builds from the history. */
@NullMarked
package dev.larder.it.compat;

import org.jspecify.annotations.NullMarked;
