/**
 * The one way by which a change reaches the server. Each kind of change is a {@code LocalChange},
 * {@code Route} says which way it takes, and {@code Committer} takes it there. Internal.
 */
@NullMarked
package dev.larder.proxy.files.commit;

import org.jspecify.annotations.NullMarked;
