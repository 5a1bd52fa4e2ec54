package dev.larder.proxy.files;

import dev.larder.protocol.Attr;

/** What the kernel is told of a name or a node, and for how long it may rely on each part. */
public record Entry(long node, Attr attr, long nameMillis, long attrMillis) {}
