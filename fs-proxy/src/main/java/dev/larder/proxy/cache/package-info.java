/** Copies of files on disk, within a hard budget. */
@NullMarked
package dev.larder.proxy.cache;

import org.jspecify.annotations.NullMarked;
