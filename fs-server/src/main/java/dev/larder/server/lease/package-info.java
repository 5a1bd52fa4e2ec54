/**
 * Knows which mounts cache what, and tells them of changes: leases, delegations, recalls and direct
 * edits. It reads the export and never changes it.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.server.lease;

import org.jspecify.annotations.NullMarked;
