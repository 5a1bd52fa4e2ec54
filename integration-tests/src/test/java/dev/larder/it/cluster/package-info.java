/** Several servers on one directory: spreading, failover and half-done publishes. */
@NullMarked
package dev.larder.it.cluster;

import org.jspecify.annotations.NullMarked;
