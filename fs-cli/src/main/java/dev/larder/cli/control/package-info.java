/** The control socket, through which commands talk to a running mount. */
@NullMarked
package dev.larder.cli.control;

import org.jspecify.annotations.NullMarked;
