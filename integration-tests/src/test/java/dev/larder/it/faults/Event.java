package dev.larder.it.faults;

import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * One line of a history, as {@code storm_worker.py} writes it. Times are on one monotonic clock.
 *
 * @param start of a write, when its close or rename began
 * @param ids the version that was written or read, or all the lines that were read from a log
 * @param base the version that a write changed, if it read one first
 */
record Event(
    Kind kind,
    String worker,
    String file,
    long start,
    long end,
    List<String> ids,
    @Nullable String base,
    @Nullable String error) {

  enum Kind {
    /** A write whose close or rename succeeded. */
    ACKNOWLEDGED,
    /** A write whose close or rename failed, so that it may take effect or not. */
    UNSURE,
    /** A write that failed before its close. */
    UNCLOSED,
    /** An fsync has returned, after all of the worker's earlier writes. */
    SYNCED,
    READ,
    /** What a conflict copy of the file holds in the end. */
    COPY,
    /**
     * A restarted server has undone the file's interrupted publish. It comes from the server's log.
     */
    UNDONE,
    /** A rename over the file has been tried, for the write with this id. */
    RENAME,
    /** The time from a kill of the server until it serves again. */
    RESTART,
    /** A read of an open file that failed with ESTALE. */
    GONE,
    /** A read of bytes that are no whole version. */
    TORN,
    ERROR
  }

  boolean isWrite() {
    return kind == Kind.ACKNOWLEDGED || kind == Kind.UNSURE || kind == Kind.UNCLOSED;
  }

  /** The file's name without its directory. */
  String name() {
    return file.substring(file.lastIndexOf('/') + 1);
  }

  boolean isOfLog() {
    return name().startsWith("log");
  }

  boolean overlaps(long from, long to) {
    return from < end && start < to;
  }

  String id() {
    return ids.get(0);
  }
}
