/** The vocabulary that a server and a mount share: names, attributes, errors and keys. */
@NullMarked
package dev.larder.protocol;

import org.jspecify.annotations.NullMarked;
