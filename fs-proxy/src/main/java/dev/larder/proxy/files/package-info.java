/** The filesystem itself: names, open files, publishing and locks. It knows nothing of FUSE. */
@NullMarked
package dev.larder.proxy.files;

import org.jspecify.annotations.NullMarked;
