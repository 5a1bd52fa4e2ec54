package dev.larder.proxy.files;

/** The thread that made a system call, and its filesystem ids. */
public record Caller(int thread, int uid, int gid) {}
