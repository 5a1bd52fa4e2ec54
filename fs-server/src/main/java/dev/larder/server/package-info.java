/** Exports a plain directory: sessions, leases, versions, publishing and locks. */
@NullMarked
package dev.larder.server;

import org.jspecify.annotations.NullMarked;
