/**
 * A view's unpublished changes: editing the copy, uploading, and publishing. It sees the view only
 * as a {@link dev.larder.proxy.files.write.DraftSource}, and builds on {@code inode}, {@code cache}
 * and {@code remote}. Internal.
 */
@NullMarked
package dev.larder.proxy.files.write;

import org.jspecify.annotations.NullMarked;
