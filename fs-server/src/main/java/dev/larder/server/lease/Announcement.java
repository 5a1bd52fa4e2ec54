package dev.larder.server.lease;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Facts;
import dev.larder.protocol.Name;
import dev.larder.protocol.wire.Notice;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** Tells the sessions with leases about a change that has been made. Use each once. */
public final class Announcement {
  private record DirEntry(Item directory, Name name) {}

  private final Observer observer;
  private final Leases leases;
  private final Delegations delegations;
  private final List<DirEntry> names = new ArrayList<>();
  private final List<Item> files = new ArrayList<>();
  private final List<Session.Pending> pending = new ArrayList<>();

  Announcement(Observer observer, Leases leases, Delegations delegations) {
    this.observer = observer;
    this.leases = leases;
    this.delegations = delegations;
  }

  /** A name that may lead elsewhere now, or to a file that has changed. */
  public Announcement name(Item directory, Name name) {
    names.add(new DirEntry(directory, name));
    return this;
  }

  /** A file whose attributes may have changed. */
  public Announcement file(@Nullable Item file) {
    if (file != null) {
      files.add(file);
    }
    return this;
  }

  /** The notices that {@link #send} has sent. */
  List<Session.Pending> pending() {
    return pending;
  }

  /** Notifies every lease holder but the author, and returns the facts for the author's reply. */
  Facts send(@Nullable Session author) {
    try {
      return describeAndSend(author);
    } catch (RuntimeException | Error e) {
      // The new state cannot be read, so end the leases on the old one.
      names.forEach(changed -> endLeases(changed.directory.id()));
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
    delegations.leaseEnded(id);
    Notice notice = new Notice.Update(observer.begin(), List.of(id));
    holders.forEach(session -> pending.add(session.notify(notice)));
  }

  private Facts describeAndSend(@Nullable Session author) {
    // Take the sequence first: a session that gets a lease later reads with a higher one.
    Facts facts = observer.begin();
    Map<Long, Set<Session>> entryHolders = new HashMap<>();
    Set<Session> inDirectories = new HashSet<>();
    names.forEach(
        changed -> entryHolders.computeIfAbsent(changed.directory.id(), leases::entryHolders));
    files.forEach(file -> entryHolders.computeIfAbsent(file.parent(), leases::entryHolders));
    entryHolders.values().forEach(inDirectories::addAll);
    Set<Session> audience = new HashSet<>(inDirectories);
    if (author != null) {
      audience.add(author);
    }
    Set<Long> described = new HashSet<>();
    for (DirEntry changed : names) {
      Set<Session> inside = entryHolders.getOrDefault(changed.directory.id(), Set.of());
      observer.addEntry(audience, changed.directory, changed.name, !inside.isEmpty(), facts);
      if (described.add(changed.directory.id())) {
        facts.attrs().add(observer.attr(audience, changed.directory, false));
      }
    }
    for (Item file : files) {
      if (facts.attr(file.id()).isEmpty()) {
        boolean covered = !entryHolders.getOrDefault(file.parent(), Set.of()).isEmpty();
        facts.attrs().add(observer.attr(audience, file, covered));
      }
    }
    Set<Session> recipients = new HashSet<>(inDirectories);
    facts.attrs().forEach(attr -> recipients.addAll(leases.holders(attr.id())));
    for (Session session : recipients) {
      if (!session.equals(author)) {
        Facts seen = forSession(facts, session, entryHolders, inDirectories.contains(session));
        pending.add(session.notify(new Notice.Update(seen, List.of())));
      }
    }
    return author == null
        ? facts
        : forSession(facts, author, entryHolders, inDirectories.contains(author));
  }

  // Marks as unleased whatever this session will not hear about again.
  private Facts forSession(
      Facts facts, Session session, Map<Long, Set<Session>> entryHolders, boolean inDirectory) {
    List<Facts.Entry> entries = new ArrayList<>();
    for (Facts.Entry entry : facts.entries()) {
      boolean leased = entryHolders.getOrDefault(entry.directory(), Set.of()).contains(session);
      entries.add(new Facts.Entry(entry.directory(), entry.name(), entry.id(), leased));
    }
    List<Attr> attrs = new ArrayList<>();
    for (Attr attr : facts.attrs()) {
      boolean leased = inDirectory ? attr.leased() : leases.holders(attr.id()).contains(session);
      attrs.add(attr.withVersion(attr.version(), leased));
    }
    return new Facts(facts.sequence(), attrs, entries);
  }
}
