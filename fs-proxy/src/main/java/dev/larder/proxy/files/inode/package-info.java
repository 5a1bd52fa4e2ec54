/**
 * What this mount knows of each file in use: its life, its names, and the versions that are open.
 * It owns the {@link dev.larder.proxy.files.inode.TableLock}, reads {@code metadata} and {@code
 * cache}, and knows nothing of the kernel. Internal.
 */
@NullMarked
package dev.larder.proxy.files.inode;

import org.jspecify.annotations.NullMarked;
