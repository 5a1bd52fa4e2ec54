/** Real servers, real mounts and real shells in a scratch directory. Start at {@link Rig}. */
@NullMarked
package dev.larder.it.harness;

import org.jspecify.annotations.NullMarked;
