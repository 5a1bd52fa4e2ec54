/**
 * A mount's side of {@code larder resolve}: conflicts of every kind, and what settles them.
 * Internal.
 */
@NullMarked
package dev.larder.proxy.conflicts;

import org.jspecify.annotations.NullMarked;
