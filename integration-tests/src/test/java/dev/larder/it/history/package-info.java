/** History and restore, through real mounts. */
@NullMarked
package dev.larder.it.history;

import org.jspecify.annotations.NullMarked;
