package dev.larder.proxy;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;

/**
 * How to mount an export.
 *
 * @param servers servers of one export, of which the mount uses one at a time
 * @param mountPoint an absolute path
 * @param adoptCache whether a cache of another export, if it holds no unsent work, may be emptied
 *     instead of refused; for a cache directory that the user did not choose
 * @param fuseOptions options for libfuse, one in each element
 * @param timeout how long a call waits for a silent server
 * @param validateAlways whether every open asks the server
 * @param failWhenOffline whether to refuse even cached data while the server is unreachable
 * @param offline whether to start without waiting for a server
 * @param evictByFrequency whether to evict by Caffeine's policy instead of least recent use
 */
public record MountConfig(
    List<Endpoint> servers,
    Key key,
    Path mountPoint,
    Path cacheDir,
    boolean adoptCache,
    long cacheSize,
    List<String> fuseOptions,
    Duration timeout,
    boolean readOnly,
    boolean validateAlways,
    boolean isolate,
    boolean writeThrough,
    boolean followAppends,
    boolean failWhenOffline,
    boolean offline,
    boolean evictByFrequency) {}
