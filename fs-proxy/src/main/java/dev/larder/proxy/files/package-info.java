/**
 * The filesystem's calls, which know nothing of FUSE, and {@link
 * dev.larder.proxy.files.Filesystem}, which wires them to the packages below this one. The calls
 * hold little state of their own. Their public signatures are released, so some remain that a mount
 * no longer calls.
 */
@NullMarked
package dev.larder.proxy.files;

import org.jspecify.annotations.NullMarked;
