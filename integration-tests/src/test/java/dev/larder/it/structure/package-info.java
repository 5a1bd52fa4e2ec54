/** Rules about the shape of the compiled code. They need no mount. */
@NullMarked
package dev.larder.it.structure;

import org.jspecify.annotations.NullMarked;
