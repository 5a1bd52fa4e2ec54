package dev.larder.proxy.files;

import dev.larder.protocol.Name;

/** A name in a directory. */
record Place(Inode directory, Name name) {}
