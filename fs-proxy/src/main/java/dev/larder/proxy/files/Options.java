package dev.larder.proxy.files;

/** The modes of a mount; {@code MountConfig} describes each. */
public record Options(
    boolean readOnly,
    boolean validateAlways,
    boolean isolate,
    boolean writeThrough,
    boolean followAppends) {}
