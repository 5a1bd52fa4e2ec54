package dev.larder.cli.control;

/** How far a prefetch or pin has come. */
public record Tally(long filesDone, long filesTotal, long bytesDone, long bytesTotal) {}
