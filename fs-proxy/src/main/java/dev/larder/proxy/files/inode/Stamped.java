package dev.larder.proxy.files.inode;

/** A value, and the server's stamp at which a file had it; 0 if only this mount knows it. */
record Stamped<T>(long stamp, T value) {}
