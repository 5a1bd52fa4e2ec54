/** The benchmark behind {@code bench.sh}: Larder beside sshfs, rclone and the local disk. */
@NullMarked
package dev.larder.it.bench;

import org.jspecify.annotations.NullMarked;
