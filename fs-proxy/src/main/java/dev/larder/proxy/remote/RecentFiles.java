package dev.larder.proxy.remote;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.reuse.Pieces;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The larger files that programs have lately opened or written. New content often comes from them,
 * and the server does not hear of an open that the cache serves.
 */
public final class RecentFiles {
  /** {@code latest} is the number to ask from the next time. */
  record News(List<Ref> files, long latest) {}

  private static final Logger LOG = LoggerFactory.getLogger(RecentFiles.class);

  /** Oldest first, each with the number of its last use. */
  private final Map<Ref, Long> uses = new LinkedHashMap<>();

  private long latest;

  public void note(long size, Supplier<Ref> file) {
    try {
      if (size >= Pieces.SMALLEST_SOURCE) {
        note(file.get());
      }
    } catch (FsException e) {
      LOG.debug("a file without a path is no source: {}", e.getMessage());
    }
  }

  private synchronized void note(Ref file) {
    uses.remove(file);
    uses.put(file, ++latest);
    if (uses.size() > Request.Offer.MOST_SOURCES) {
      uses.remove(uses.keySet().iterator().next());
    }
  }

  /** The files that were used after the use with this number, the latest first. */
  synchronized News since(long use) {
    List<Ref> files = new ArrayList<>();
    uses.forEach(
        (file, number) -> {
          if (number > use) {
            files.add(file);
          }
        });
    Collections.reverse(files);
    return new News(files, latest);
  }
}
