package dev.larder.it.faults;

/**
 * A time in which a worker's mount lost its session, and with it its directories.
 *
 * @param back before this, the mount could send nothing
 * @param end by this, it had a new session
 */
record Absence(String worker, long start, long back, long end) {}
