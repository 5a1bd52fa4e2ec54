package dev.larder.protocol.reuse;

/**
 * Stands for a run of bytes, which {@link Pieces} has cut out.
 *
 * @param key a checksum of its start, by which it is looked up
 * @param hash its SHA-256, which alone decides whether it has been found
 */
public record Piece(int length, int key, byte[] hash) {}
