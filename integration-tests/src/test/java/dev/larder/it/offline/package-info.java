/** Working without a server, on real mounts. */
@NullMarked
package dev.larder.it.offline;

import org.jspecify.annotations.NullMarked;
