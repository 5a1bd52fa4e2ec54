/**
 * Open files: finding or making the view that an open needs, and reading, changing and publishing
 * it. It builds on {@code ahead}, {@code read}, {@code write}, {@code kernel} and {@code inode}.
 * Internal.
 */
@NullMarked
package dev.larder.proxy.files.open;

import org.jspecify.annotations.NullMarked;
