/**
 * The process and what it needs of the machine: native libraries, oldest versions and signals. It
 * builds on {@code output}. Internal.
 */
@NullMarked
package dev.larder.cli.system;

import org.jspecify.annotations.NullMarked;
