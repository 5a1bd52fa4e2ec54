/** The checksums of blocks, on both sides. Internal: not part of Larder's public classes. */
@NullMarked
package dev.larder.protocol.blocks;

import org.jspecify.annotations.NullMarked;
