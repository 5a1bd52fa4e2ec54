package dev.larder.server.ops;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.reuse.ContentFinder;
import dev.larder.protocol.reuse.Pieces;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Request;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds offered content in the export: in the file that it is for, in those that the mount names,
 * and in its neighbours. Each is opened by its path on the request's own thread, so a search sees
 * only what the key could read, and what it learns serves that one upload.
 */
final class ContentSearch {
  private record Upload(long session, long stage) {}

  private record Neighbour(Name name, int likeness, long mtime) {}

  private static final class Search {
    final ContentFinder finder = new ContentFinder();
    final Set<Ref> sources = new HashSet<>();
  }

  private static final Logger LOG = LoggerFactory.getLogger(ContentSearch.class);
  private static final int MOST_SEARCHES = 16;
  private static final int MOST_SOURCES = 1024;
  private static final int NAMES_EXAMINED = 128;
  private static final int NEIGHBOURS = 32;

  private final Export export;

  /** The one that was used longest ago comes first. */
  @GuardedBy("this")
  private final Map<Upload, Search> searches = new LinkedHashMap<>();

  ContentSearch(Export export) {
    this.export = export;
  }

  ContentFinder.Found find(Session session, Request.Offer offer) {
    if (offer.sources().size() > Request.Offer.MOST_SOURCES
        || offer.offset() < 0
        || offer.offset() > Limits.FILE_BYTES) {
      throw new FsException(Errno.EINVAL, "an offer is out of range");
    }
    Search search = searchFor(new Upload(session.id(), offer.stage().stage()));
    synchronized (search) {
      List<Ref> sources = search.sources.isEmpty() ? firstSources(offer) : offer.sources();
      for (Ref source : sources) {
        if (search.sources.size() < MOST_SOURCES && search.sources.add(source)) {
          search.finder.add(() -> open(source));
        }
      }
    }
    return search.finder.find(offer.offset(), offer.pieces());
  }

  synchronized void end(Session session, long stage) {
    searches.remove(new Upload(session.id(), stage));
  }

  private synchronized Search searchFor(Upload upload) {
    Search earlier = searches.remove(upload);
    Search search = earlier != null ? earlier : new Search();
    searches.put(upload, search);
    if (searches.size() > MOST_SEARCHES) {
      searches.remove(searches.keySet().iterator().next());
    }
    return search;
  }

  /** The likeliest first. */
  private List<Ref> firstSources(Request.Offer offer) {
    Set<RemotePath> named = offer.sources().stream().map(Ref::path).collect(Collectors.toSet());
    List<Ref> neighbours = neighboursOf(offer.file().path());
    List<Ref> sources = new ArrayList<>(List.of(offer.file()));
    for (int i = 0; i < Math.max(neighbours.size(), offer.sources().size()); i++) {
      if (i < offer.sources().size()) {
        sources.add(offer.sources().get(i));
      }
      if (i < neighbours.size() && !named.contains(neighbours.get(i).path())) {
        sources.add(neighbours.get(i));
      }
    }
    return sources;
  }

  private List<Ref> neighboursOf(RemotePath file) {
    try (Item directory = file.isRoot() ? null : export.at(file.parent())) {
      if (directory == null || !directory.isDirectory()) {
        return List.of();
      }
      byte[] own = file.last().bytes();
      return At.entries(directory.fd(), 0, Limits.LISTING_PAGE).stream()
          .filter(entry -> !entry.name().equals(file.last()))
          .map(entry -> new Neighbour(entry.name(), likeness(entry.name().bytes(), own), 0))
          .sorted(Comparator.comparingInt(Neighbour::likeness).reversed())
          .limit(NAMES_EXAMINED)
          .flatMap(neighbour -> examine(directory, neighbour).stream())
          .sorted(
              Comparator.comparingInt(Neighbour::likeness)
                  .thenComparingLong(Neighbour::mtime)
                  .reversed())
          .limit(NEIGHBOURS)
          .map(neighbour -> new Ref(0, file.parent().child(neighbour.name)))
          .toList();
    } catch (FsException e) {
      LOG.debug("not searched: {}", e.getMessage());
      return List.of();
    }
  }

  private Optional<Neighbour> examine(Item directory, Neighbour neighbour) {
    try (Item item = export.child(directory, neighbour.name)) {
      return item != null && item.isFile() && item.stat().size() >= Pieces.SMALLEST_SOURCE
          ? Optional.of(new Neighbour(neighbour.name, neighbour.likeness, item.stat().mtime()))
          : Optional.empty();
    } catch (FsException e) {
      return Optional.empty();
    }
  }

  /** How much of a name's start is in the other, as "f" is in "f.tmp" and in ".f.x7Tq". */
  private static int likeness(byte[] name, byte[] other) {
    int longest = 0;
    for (int start = 0; start < other.length; start++) {
      int differs = Arrays.mismatch(name, 0, name.length, other, start, other.length);
      longest = Math.max(longest, differs < 0 ? name.length : differs);
    }
    return longest == name.length ? longest + 1 : longest;
  }

  private @Nullable Fd open(Ref source) {
    try (Item item = export.find(source)) {
      // A file without blocks is empty, or on a tape from which reading would fetch it.
      return item == null || !item.isFile() || item.stat().sectors() == 0
          ? null
          : item.open(Posix.O_RDONLY);
    }
  }
}
