/**
 * Decides what a git repository becomes when both sides have changed it. It touches nothing. Names
 * are paths from the git directory, and in names and contents a character stands for a byte.
 *
 * <p>Internal: not part of Larder's public classes.
 */
@NullMarked
package dev.larder.proxy.git;

import org.jspecify.annotations.NullMarked;
