/** Overlaps calls that mostly wait. Internal: not part of Larder's public classes. */
@NullMarked
package dev.larder.protocol.parallel;

import org.jspecify.annotations.NullMarked;
