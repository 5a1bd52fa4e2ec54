package dev.larder.proxy.files;

/**
 * What the cache has of the files below one path.
 *
 * @param cachedFiles those that are cached whole, and in their newest known version
 * @param pinnedFiles those that a pin keeps
 * @param busyFiles the others that are open, or have unsent changes
 */
public record CacheUse(
    long files, long bytes, long cachedFiles, long pinnedFiles, long busyFiles) {}
