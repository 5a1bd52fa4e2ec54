/**
 * Write-back: deciding which calls can complete in the journal, getting the directories for that,
 * and settling the server's answers. It builds on {@code lock}, {@code open}, {@code inode} and the
 * journal. Internal.
 */
@NullMarked
package dev.larder.proxy.files.writeback;

import org.jspecify.annotations.NullMarked;
