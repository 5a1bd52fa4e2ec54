/**
 * Fetching the content of open files into the cache. It builds on {@code cache} and {@code remote}.
 * Internal.
 */
@NullMarked
package dev.larder.proxy.files.read;

import org.jspecify.annotations.NullMarked;
