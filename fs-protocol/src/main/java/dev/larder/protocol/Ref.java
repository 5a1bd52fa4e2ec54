package dev.larder.protocol;

/**
 * Points at a file. The path says where to look; the id says what must be found there.
 *
 * @param id the file's id, or 0 for whatever has that path
 */
public record Ref(long id, RemotePath path) {}
