/** The changes that a write-back mount logs, and that a server applies later. Internal. */
@NullMarked
package dev.larder.protocol.journal;

import org.jspecify.annotations.NullMarked;
