/**
 * Write-back: getting the directories and the room that logging a change takes, working offline,
 * and settling the server's answers. It builds on {@code lock}, {@code open}, {@code inode} and the
 * journal. Internal.
 */
@NullMarked
package dev.larder.proxy.files.writeback;

import org.jspecify.annotations.NullMarked;
