/** What only a mount with {@code --write-back} promises. */
@NullMarked
package dev.larder.it.writeback;

import org.jspecify.annotations.NullMarked;
