package dev.larder.proxy.files.ahead;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Facts;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.metadata.Extras;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Epoch;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Fetches the listings of many directories at once. */
public final class Listings {
  /**
   * What a request has brought.
   *
   * @param listed each directory's number of names, with one for itself
   * @param skipped directories for which it is no use asking like this again
   */
  record Result(Map<Long, Integer> listed, Collection<Long> skipped) {}

  private static final Logger LOG = LoggerFactory.getLogger(Listings.class);

  // A server of protocol 1 lists one directory for each request, so the mount goes by these.
  private static final int SINGLE_LISTINGS = 48;
  private static final int USUAL_NAMES = 8;
  private static final long SMALL_DIRECTORY_BYTES = 64 * 1024;

  private final Remote remote;
  private final Metadata metadata;

  public Listings(Remote remote, Metadata metadata) {
    this.remote = remote;
    this.metadata = metadata;
  }

  /** Whether the listing is not current, and would stay so for a while once it is fetched. */
  boolean isWanted(long directory) {
    if (metadata.isListed(directory)) {
      return false;
    }
    Known known = metadata.peek(directory);
    return known != null && (known.attr().leased() || metadata.trustsUnleased());
  }

  /** The names, if they are current. */
  Optional<List<Listed>> current(long directory) {
    return metadata.isListed(directory)
        ? Optional.of(new ArrayList<>(metadata.peekListing(directory)))
        : Optional.empty();
  }

  /** Lists about so many names, in and below the first of these. The result never fails. */
  CompletableFuture<Result> fetch(List<Ref> roots, int names) {
    return CompletableFuture.supplyAsync(() -> ask(roots, names), remote.workers())
        .exceptionally(
            failure -> {
              LOG.debug("cannot list ahead: {}", failure.getMessage());
              return new Result(Map.of(), roots.stream().map(Ref::id).toList());
            });
  }

  private Result ask(List<Ref> roots, int names) {
    Link link = remote.linkAfterMoves();
    if (link == null) {
      throw remote.unreachable();
    } else if (!link.speaksTrees()) {
      int count = Math.max(1, Math.min(SINGLE_LISTINGS, names / USUAL_NAMES));
      return askSingly(link, roots.subList(0, Math.min(roots.size(), count)));
    }
    Reply.Tree tree =
        link.send(Request.Lane.DEMAND, new Request.ListTree(roots, names)).join().reply();
    Map<Long, Integer> listed = new HashMap<>();
    for (Reply.WholeDirectory directory : tree.directories()) {
      complete(link, directory.id(), directory.facts(), listed);
      keepExtras(directory);
    }
    Set<Long> skipped = new HashSet<>(tree.skipped());
    if (!listed.containsKey(roots.get(0).id())) {
      // Whatever the reason, the next request must not be the same.
      skipped.add(roots.get(0).id());
    }
    return new Result(listed, skipped);
  }

  private Result askSingly(Link link, List<Ref> directories) {
    Map<Long, CompletableFuture<Answer<Reply.Listing>>> answers = new HashMap<>();
    Set<Long> skipped = new HashSet<>();
    for (Ref directory : directories) {
      skipped.add(directory.id());
      Known known = metadata.peek(directory.id());
      if (known != null && known.attr().size() <= SMALL_DIRECTORY_BYTES) {
        answers.put(
            directory.id(),
            link.send(Request.Lane.CONTROL, new Request.ListDirectory(directory, 0)));
      }
    }
    Map<Long, Integer> listed = new HashMap<>();
    answers.forEach(
        (id, answer) -> {
          try {
            Reply.Listing page = answer.join().reply();
            if (page.next() == Reply.Listing.END
                && page.facts().attr(id).filter(Attr::leased).isPresent()) {
              complete(link, id, page.facts(), listed);
            }
          } catch (CompletionException e) {
            LOG.debug("not listed ahead: {}", e.getMessage());
          }
        });
    skipped.removeAll(listed.keySet());
    return new Result(listed, skipped);
  }

  private void complete(Link link, long id, Facts facts, Map<Long, Integer> listed) {
    long sequence = Epoch.sequence(link.epoch(), facts.sequence());
    if (facts.attr(id).filter(Attr::leased).isPresent()) {
      metadata.completeListings(List.of(id), facts, sequence);
    } else {
      metadata.completeUnleased(id, facts, sequence);
    }
    if (metadata.isListed(id)) {
      listed.put(id, 1 + facts.entries().size());
    }
  }

  private void keepExtras(Reply.WholeDirectory directory) {
    Map<Long, Long> stamps = new HashMap<>();
    directory.facts().attrs().forEach(attr -> stamps.put(attr.id(), attr.version().stamp()));
    Extras extras = metadata.extras();
    for (Reply.Target target : directory.targets()) {
      extras.putTarget(target.id(), stamps.getOrDefault(target.id(), 0L), target.path());
    }
    for (long id : directory.withoutXattrs()) {
      extras.putXattrs(id, stamps.getOrDefault(id, 0L), List.of());
    }
  }
}
