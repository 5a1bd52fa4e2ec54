/** A file's inode number, mtime and ctime stay as a program saw them, until someone changes it. */
@NullMarked
package dev.larder.it.identity;

import org.jspecify.annotations.NullMarked;
