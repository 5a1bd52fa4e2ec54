/**
 * Write-back under faults, in one JVM: real filesystems and a real server, checked against a model.
 * The clock, the senders and the faults in a batch go by steps, so one seed gives one trace.
 */
@NullMarked
package dev.larder.it.simulation;

import org.jspecify.annotations.NullMarked;
