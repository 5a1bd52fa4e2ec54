/** File watchers on a mount, and the changes that are made elsewhere. */
@NullMarked
package dev.larder.it.watch;

import org.jspecify.annotations.NullMarked;
