/** The connection to a server: lanes, the lease, reconnection and retries. */
@NullMarked
package dev.larder.proxy.remote;

import org.jspecify.annotations.NullMarked;
