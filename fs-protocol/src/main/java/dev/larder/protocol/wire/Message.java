package dev.larder.protocol.wire;

/** The body of a frame. {@link Catalog} numbers every kind. */
public interface Message {}
