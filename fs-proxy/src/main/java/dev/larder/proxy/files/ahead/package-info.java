/**
 * Fetching listings and small files before programs ask for them, and for whole trees on request.
 * It builds on {@code inode}, {@code metadata}, {@code cache} and {@code remote}. Internal.
 */
@NullMarked
package dev.larder.proxy.files.ahead;

import org.jspecify.annotations.NullMarked;
