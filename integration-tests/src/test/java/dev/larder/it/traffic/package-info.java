/** What crosses the wire, in counts that do not depend on the speed of the machine. */
@NullMarked
package dev.larder.it.traffic;

import org.jspecify.annotations.NullMarked;
