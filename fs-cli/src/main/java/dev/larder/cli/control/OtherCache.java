package dev.larder.cli.control;

import org.jspecify.annotations.Nullable;

/**
 * A cache of this mount point that holds unsent work, and that the mount does not use.
 *
 * @param address what it was last mounted from; null if the first release left it
 * @param sameExport whether its work is for the export that is mounted now
 */
public record OtherCache(String directory, @Nullable String address, boolean sameExport) {}
