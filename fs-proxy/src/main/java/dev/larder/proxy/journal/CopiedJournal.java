package dev.larder.proxy.journal;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Marks;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Link;
import dev.larder.proxy.remote.Remote;
import java.security.SecureRandom;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.Iterator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Deals with a cache that was restored from a backup, rolled back or copied, and whose journal
 * another copy has continued. It ends the changes that the other has sent, and goes on under a new
 * id: in one ledger, each copy's writes would count as the other's own. Only the holder of the
 * sender's turn uses it.
 */
final class CopiedJournal {
  private static final Logger LOG = LoggerFactory.getLogger(CopiedJournal.class);
  private static final int LOOKUPS_IN_FLIGHT = 64;

  private final Journal journal;
  private final Remote remote;

  CopiedJournal(Journal journal, Remote remote) {
    this.journal = journal;
    this.remote = remote;
  }

  /** Throws as a batch would if it is overtaken. It repeats the last one, without its changes. */
  void check() {
    Request.Batch probe;
    synchronized (journal.lock) {
      probe = new Request.Batch(journal.id(), journal.answered(), 0, ConflictList.HOST, List.of());
    }
    try {
      Link.join(remote.send(Request.Lane.DEMAND, probe));
    } catch (FsException e) {
      // A server of protocol 2 finds that the batch had more changes before.
      if (!e.is(Errno.EINVAL)) {
        throw e;
      }
    }
  }

  void branch(Sender.Listener listener) {
    long branch = new SecureRandom().nextLong() | 1;
    List<Logged> pending;
    Request.BranchJournal request;
    synchronized (journal.lock) {
      pending =
          journal.live.values().stream()
              .filter(entry -> entry.stage != Logged.Stage.STRANDED)
              .limit(Limits.FRAME_BYTES / 2 / Long.BYTES)
              .toList();
      request =
          new Request.BranchJournal(
              journal.id(),
              branch,
              journal.answered(),
              journal.known(),
              pending.stream().map(entry -> Marks.of(entry.change)).toList());
    }
    List<Reply.SentBefore> found =
        remote.has(Capability.JOURNAL_HISTORY)
            ? Link.join(remote.send(Request.Lane.DEMAND, request)).reply().changes()
            : List.of();
    // A file's changes are applied in order, so those before one that was sent are done too.
    Map<Long, Integer> lastSent = new HashMap<>();
    Map<Long, Reply.Settled> files = new HashMap<>();
    for (Reply.SentBefore change : found) {
      if (change.index() < 0 || change.index() >= pending.size()) {
        throw new FsException(Errno.EPROTO, "the server answered a change that was not sent");
      }
      long key = pending.get(change.index()).key();
      long earlier =
          files.containsKey(key) ? files.get(key).id() : Change.isLocalKey(key) ? 0 : key;
      lastSent.put(key, change.index());
      files.put(
          key, new Reply.Settled(key, change.id() != 0 ? change.id() : earlier, change.version()));
    }
    List<Logged> done =
        IntStream.range(0, pending.size())
            .filter(i -> i <= lastSent.getOrDefault(pending.get(i).key(), -1))
            .mapToObj(pending::get)
            .toList();
    Reply.Applied applied =
        new Reply.Applied(
            lookUpNames(done, files), List.copyOf(files.values()), List.of(), List.of(), false);
    synchronized (journal.lock) {
      listener.answered(done, new Answer<>(applied, 0));
      journal.branch(branch, done, applied.files());
    }
    LOG.warn(
        "another copy of this cache has been in use: {} of the {} pending changes are on the server already",
        done.size(),
        pending.size());
  }

  /** The overlay of these changes is about to go, and the saved names are from before them. */
  private Facts lookUpNames(List<Logged> entries, Map<Long, Reply.Settled> files) {
    Set<Request.Lookup> lookups = new LinkedHashSet<>();
    for (Logged entry : entries) {
      for (Place place : List.of(entry.change.place(), entry.change.to())) {
        Reply.Settled made = files.get(place.directory());
        long directory;
        synchronized (journal.lock) {
          directory = made != null ? made.id() : journal.canonical(place.directory());
        }
        if (directory != 0 && !Change.isLocalKey(directory)) {
          lookups.add(
              new Request.Lookup(new Ref(directory, place.path().parent()), place.name(), false));
        }
      }
    }
    Facts all = new Facts(0, new ArrayList<>(), new ArrayList<>());
    Deque<CompletableFuture<Answer<Reply.Listing>>> inFlight = new ArrayDeque<>();
    for (Iterator<Request.Lookup> next = lookups.iterator();
        next.hasNext() || !inFlight.isEmpty(); ) {
      if (next.hasNext() && inFlight.size() < LOOKUPS_IN_FLIGHT) {
        inFlight.add(remote.send(Request.Lane.DEMAND, next.next()));
      } else {
        addTo(all, inFlight.remove());
      }
    }
    return all;
  }

  private static void addTo(Facts all, CompletableFuture<Answer<Reply.Listing>> lookup) {
    try {
      Facts facts = Link.join(lookup).reply().facts();
      all.attrs().addAll(facts.attrs());
      all.entries().addAll(facts.entries());
    } catch (FsException e) {
      if (e.is(Errno.ENOTCONN)) {
        throw e;
      }
      LOG.debug("cannot look at a name of a copied journal: {}", e.getMessage());
    }
  }

  /**
   * Takes back an unanswered batch with a database's journal in it, if the server has not begun it.
   * Others may have used the database since, and sent as it is, ours would undo their commits.
   */
  void thawIfUnseen() {
    synchronized (journal.lock) {
      boolean hasCompanion =
          journal.live.values().stream()
              .filter(entry -> entry.isBeingSent() && entry.change.newPlace().directory() != 0)
              .map(entry -> entry.change.newPlace().name())
              .anyMatch(name -> !Sqlite.FILES.mainOf(name).equals(name));
      // Only such a server tells two batches of one number apart.
      if (!hasCompanion || !remote.has(Capability.JOURNAL_HISTORY)) {
        return;
      }
    }
    try {
      check();
    } catch (FsException e) {
      if (Marks.isOvertaken(e)) {
        return;
      }
      throw e;
    }
    synchronized (journal.lock) {
      journal.thaw();
    }
  }
}
