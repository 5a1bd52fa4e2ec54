/** The server on exports of several filesystems, and under what happens around an export. */
@NullMarked
package dev.larder.it.exports;

import org.jspecify.annotations.NullMarked;
