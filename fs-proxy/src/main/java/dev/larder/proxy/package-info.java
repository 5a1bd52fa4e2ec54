/** A mount: assembles the layers below, and is all that the command line sees of them. */
@NullMarked
package dev.larder.proxy;

import org.jspecify.annotations.NullMarked;
