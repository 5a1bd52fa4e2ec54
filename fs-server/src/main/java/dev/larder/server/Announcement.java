package dev.larder.server;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Facts;
import dev.larder.protocol.Name;
import dev.larder.protocol.wire.Notice;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** Tells the sessions with leases about a change that has been made. Use each once. */
final class Announcement {
  private record Spot(Item directory, Name name) {}

  private final Observer observer;
  private final Leases leases;
  private final List<Spot> spots = new ArrayList<>();
  private final List<Item> files = new ArrayList<>();
  private final List<Session.Pending> pending = new ArrayList<>();

  Announcement(Observer observer, Leases leases) {
    this.observer = observer;
    this.leases = leases;
  }

  /** A name that may lead elsewhere now, or to a file that has changed. */
  Announcement name(Item directory, Name name) {
    spots.add(new Spot(directory, name));
    return this;
  }

  /** A file whose attributes may have changed. */
  Announcement file(@Nullable Item file) {
    if (file != null) {
      files.add(file);
    }
    return this;
  }

  /** The notices that {@link #send} has sent. */
  List<Session.Pending> pending() {
    return pending;
  }

  /** Notifies all but the author, who has entered the directories, and returns what it learns. */
  Facts send(@Nullable Session author) {
    try {
      return describeAndSend(author);
    } catch (RuntimeException e) {
      // With no facts to tell, no mount may go on trusting its old ones.
      spots.forEach(spot -> endLeases(spot.directory.id()));
      for (Item file : files) {
        endLeases(file.id());
        endLeases(file.parent());
      }
      throw e;
    }
  }

  /** Ends every lease on an inode, and tells those who had one. */
  void endLeases(long id) {
    Set<Session> holders = leases.forget(id);
    Notice notice = new Notice.Update(observer.begin(), List.of(id));
    holders.forEach(session -> pending.add(session.notify(notice)));
  }

  private Facts describeAndSend(@Nullable Session author) {
    // The number comes first: a session that gets a lease after this looks with a higher one.
    Facts facts = observer.begin();
    Map<Long, Set<Session>> lookers = new HashMap<>();
    Set<Session> insiders = new HashSet<>();
    spots.forEach(spot -> lookers.computeIfAbsent(spot.directory.id(), leases::lookers));
    files.forEach(file -> lookers.computeIfAbsent(file.parent(), leases::lookers));
    lookers.values().forEach(insiders::addAll);
    Set<Session> audience = new HashSet<>(insiders);
    if (author != null) {
      audience.add(author);
    }
    Set<Long> described = new HashSet<>();
    for (Spot spot : spots) {
      Set<Session> inside = lookers.getOrDefault(spot.directory.id(), Set.of());
      observer.addEntry(audience, spot.directory, spot.name, !inside.isEmpty(), facts);
      if (described.add(spot.directory.id())) {
        facts.attrs().add(observer.attr(audience, spot.directory, false));
      }
    }
    for (Item file : files) {
      if (facts.attr(file.id()).isEmpty()) {
        boolean covered = !lookers.getOrDefault(file.parent(), Set.of()).isEmpty();
        facts.attrs().add(observer.attr(audience, file, covered));
      }
    }
    Set<Session> recipients = new HashSet<>(insiders);
    facts.attrs().forEach(attr -> recipients.addAll(leases.holders(attr.id())));
    for (Session session : recipients) {
      if (!session.equals(author)) {
        Facts seen = forSession(facts, session, lookers, insiders.contains(session));
        pending.add(session.notify(new Notice.Update(seen, List.of())));
      }
    }
    return author == null ? facts : forSession(facts, author, lookers, insiders.contains(author));
  }

  // Marks as unleased whatever this session will not hear about again.
  private Facts forSession(
      Facts facts, Session session, Map<Long, Set<Session>> lookers, boolean insider) {
    List<Facts.Entry> entries = new ArrayList<>();
    for (Facts.Entry entry : facts.entries()) {
      boolean leased = lookers.getOrDefault(entry.directory(), Set.of()).contains(session);
      entries.add(new Facts.Entry(entry.directory(), entry.name(), entry.id(), leased));
    }
    List<Attr> attrs = new ArrayList<>();
    for (Attr attr : facts.attrs()) {
      boolean leased = insider ? attr.leased() : leases.holders(attr.id()).contains(session);
      attrs.add(attr.withVersion(attr.version(), leased));
    }
    return new Facts(facts.sequence(), attrs, entries);
  }
}
