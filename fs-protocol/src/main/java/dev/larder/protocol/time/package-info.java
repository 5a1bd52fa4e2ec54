/** The clock that both sides measure leases by. Internal: not part of Larder's public classes. */
@NullMarked
package dev.larder.protocol.time;

import org.jspecify.annotations.NullMarked;
