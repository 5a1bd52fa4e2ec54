package dev.larder.proxy.files;

/**
 * One open of a file. Its view is its node's.
 *
 * @param opener the process whose last close publishes, or 0 for a handle that only reads
 */
record Handle(long id, Node node, boolean writable, int opener) {}
