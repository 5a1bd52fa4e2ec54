/** Messages, their encoding and framing, and TLS. */
@NullMarked
package dev.larder.protocol.wire;

import org.jspecify.annotations.NullMarked;
