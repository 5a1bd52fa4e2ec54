/** The system calls that {@code java.nio} lacks, and small files built on them. */
@NullMarked
package dev.larder.protocol.sys;

import org.jspecify.annotations.NullMarked;
