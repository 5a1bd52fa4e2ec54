/**
 * What {@code /proc} tells of the programs that call us. It may tell nothing: the program can be in
 * another pid namespace, or closed to the mount's user. It imports nothing else of the mount.
 * Internal.
 */
@NullMarked
package dev.larder.proxy.files.process;

import org.jspecify.annotations.NullMarked;
