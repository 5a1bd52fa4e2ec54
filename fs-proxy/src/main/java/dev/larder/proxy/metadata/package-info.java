/** Attributes, listings and absent names, and how long each can be relied on. */
@NullMarked
package dev.larder.proxy.metadata;

import org.jspecify.annotations.NullMarked;
