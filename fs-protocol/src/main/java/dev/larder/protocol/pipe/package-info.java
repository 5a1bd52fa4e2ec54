/**
 * Several connections inside one stream of bytes, such as the input and output of ssh.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.protocol.pipe;

import org.jspecify.annotations.NullMarked;
