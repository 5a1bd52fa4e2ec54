/**
 * Write-back under faults, in one JVM: real filesystems and a real server, checked against a model.
 * The seed fixes the calls and the faults, but not how the threads interleave.
 */
@NullMarked
package dev.larder.it.simulation;

import org.jspecify.annotations.NullMarked;
