package dev.larder.proxy;

import dev.larder.protocol.Endpoint;
import java.nio.file.Path;
import java.time.Duration;

/**
 * A mount's figures. Counts run from its start.
 *
 * @param server the server in use, or last tried
 * @param requests requests sent to the server, apart from heartbeats
 * @param hits opens that found the whole file cached
 * @param bytesSaved the sizes of those files
 * @param downloads files being fetched now
 * @param uploads files being published now
 * @param unsentFiles files with changes that the server does not have yet, open or in the journal
 * @param kept unpublished files, and refused or stranded changes, that wait for the user
 * @param conflicts those of the journal, and the versions that the server was last heard to keep
 */
public record MountStatus(
    Path mountPoint,
    Endpoint server,
    boolean connected,
    Duration roundTrip,
    long requests,
    long bytesSent,
    long bytesReceived,
    long cacheUsedBytes,
    long cacheLimitBytes,
    long pinnedBytes,
    int cachedFiles,
    long hits,
    long misses,
    long bytesSaved,
    int downloads,
    int uploads,
    int unsentFiles,
    int kept,
    int conflicts) {}
