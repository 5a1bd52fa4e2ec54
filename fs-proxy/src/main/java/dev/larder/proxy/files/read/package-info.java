/**
 * Fetching content into the cache: for an open file, and ahead of a program. It builds on {@code
 * inode}, {@code metadata}, {@code cache} and {@code remote}. Internal.
 */
@NullMarked
package dev.larder.proxy.files.read;

import org.jspecify.annotations.NullMarked;
