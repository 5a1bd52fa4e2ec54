package dev.larder.proxy.files.lock;

import dev.larder.proxy.files.inode.Inode;

/**
 * Who holds locks on which file.
 *
 * @param id the number by which the server knows the owner
 * @param whole whether the locks are of flock(2), and not of fcntl(2)
 */
public record LockOwner(Inode inode, long id, boolean whole) {}
