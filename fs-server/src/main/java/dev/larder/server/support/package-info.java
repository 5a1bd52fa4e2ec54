/**
 * What all other packages of the server share: limits, what a key allows, and the state directory
 * itself. It imports none of them.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.support;

import org.jspecify.annotations.NullMarked;
