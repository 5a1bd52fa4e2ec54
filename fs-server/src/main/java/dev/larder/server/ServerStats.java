package dev.larder.server;

/** A server's figures. Requests, bytes, publishes and refusals count from its start. */
public record ServerStats(
    int sessions,
    int connections,
    long requests,
    long bytesSent,
    long bytesReceived,
    long publishes,
    long refusals,
    long leases,
    long locks,
    long stagedBytes,
    int conflicts) {}
