/** What programs see through real mounts: the promises, POSIX, the cache, the modes. */
@NullMarked
package dev.larder.it.semantics;

import org.jspecify.annotations.NullMarked;
