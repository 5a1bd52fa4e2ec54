package dev.larder.cli.control;

/** How far a prefetch, pin or sync has come. */
public record Tally(long filesDone, long filesTotal, long bytesDone, long bytesTotal) {}
