/** The kernel's side: jnr-fuse callbacks, and the request loop that feeds them. */
@NullMarked
package dev.larder.proxy.fuse;

import org.jspecify.annotations.NullMarked;
