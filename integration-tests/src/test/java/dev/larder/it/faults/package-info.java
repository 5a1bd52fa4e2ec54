/** Crashes, bad links, full and failing disks, limits and fuzzing, on real processes. */
@NullMarked
package dev.larder.it.faults;

import org.jspecify.annotations.NullMarked;
