package dev.larder.server.lease;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.Unclosed;
import dev.larder.protocol.sys.At;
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
  private record DirEntry(Item directory, Name name, boolean isUnclosed) {}

  private final Observer observer;
  private final Leases leases;
  private final Delegations delegations;
  private final Echoes echoes;
  private final List<DirEntry> names = new ArrayList<>();
  private final List<DirEntry> unnamed = new ArrayList<>();
  private final Map<Echoes.Slot, Item> sightings = new HashMap<>();
  private final List<Item> files = new ArrayList<>();
  private final List<Attr> removed = new ArrayList<>();
  private final List<Item> whole = new ArrayList<>();
  private final List<Long> listed = new ArrayList<>();
  private final List<Session.Pending> pending = new ArrayList<>();

  /** By directory, who had a lease on its entries before they were read. */
  private final Map<Long, Set<Session>> entryHolders = new HashMap<>();

  /** The directory in which each described file was found. */
  private final Map<Long, Long> parents = new HashMap<>();

  /** The files whose one remaining name is in an unknown directory. */
  private final Set<Long> elsewhere = new HashSet<>();

  /** Those whose leases were ended because something in them could not be described. */
  private final Set<Long> unreadable = new HashSet<>();

  private boolean partial;
  private boolean expectsEchoes;
  private boolean ofDirectEdits;
  private boolean isRefused;

  Announcement(Observer observer, Leases leases, Delegations delegations, Echoes echoes) {
    this.echoes = echoes;
    this.observer = observer;
    this.leases = leases;
    this.delegations = delegations;
  }

  /** A name that may lead elsewhere now, or to a file that has changed. */
  public Announcement name(Item directory, Name name) {
    return name(directory, name, false);
  }

  /** {@code isUnclosed} says that a program in the export is still writing the file. */
  Announcement name(Item directory, Name name, boolean isUnclosed) {
    names.add(new DirEntry(directory, name, isUnclosed));
    return this;
  }

  /** How a file that is announced by its name has just been seen. It need not stay open. */
  public void sighted(Item file) {
    sightings.put(new Echoes.Slot(file.parent(), file.path().last()), file);
  }

  /** Call it when a name has changed again, since its next file may get the same inode number. */
  public void forgetSighting(Item directory, Name name) {
    sightings.remove(new Echoes.Slot(directory.id(), name));
  }

  /** A file that was made without a name. Inotify reports it under one that it makes up. */
  public void unnamed(Item directory, Item file) {
    Name madeUp = Name.of("#" + Long.toUnsignedString(file.stat().inode()));
    unnamed.add(new DirEntry(directory, madeUp, false));
    expectAbsent(directory, madeUp);
  }

  /** A file whose attributes may have changed. */
  public Announcement file(@Nullable Item file) {
    if (file != null) {
      files.add(file);
    }
    return this;
  }

  /** A file that has lost its last name, in a directory of which a name is announced. */
  public Announcement removed(Attr last) {
    removed.add(last);
    return this;
  }

  /** A new directory and, if there is room, all its names. */
  public Announcement wholeDirectory(Item directory) {
    whole.add(directory);
    return file(directory);
  }

  /** Has what cannot be read left out, and its leases ended, in place of failing the request. */
  public Announcement allowingGaps() {
    partial = true;
    return this;
  }

  /** Has the watcher leave one of its names to this announcement, while that stays as it is now. */
  public void expectEcho(Item directory, Name name) {
    expectsEchoes = true;
    echoes.expect(this, directory, name);
  }

  /** As {@link #expectEcho}, for a file that has just been seen under its name. */
  public void expectEcho(Item directory, Item file) {
    expectsEchoes = true;
    sighted(file);
    echoes.expect(this, directory, file.path().last(), file.stat());
  }

  /** Call it before taking away one of its names, so that no one else reports that first. */
  public void expectAbsent(Item directory, Name name) {
    expectsEchoes = true;
    echoes.expectAbsent(this, directory, name);
  }

  /** Call it before moving a file to one of its names, so that both ends are reported together. */
  public void expectArrival(Item directory, Name name, Item file) {
    expectsEchoes = true;
    echoes.expectArrival(this, directory, name, file.id());
  }

  /** The author gets no facts, so it needs a notice if this stands in for a direct edit's. */
  Announcement refused() {
    isRefused = true;
    return this;
  }

  /** Marks it as the report of what inotify has seen. */
  Announcement ofDirectEdits() {
    ofDirectEdits = true;
    return this;
  }

  /** The whole directories for which there was room. */
  public List<Long> listed() {
    return listed;
  }

  /** The notices that {@link #send} has sent. */
  List<Session.Pending> pending() {
    return pending;
  }

  /** Notifies every lease holder but the author, and returns the facts for the author's reply. */
  Facts send(@Nullable Session author) {
    try (Held describing = expectsEchoes ? echoes.describe(this) : () -> {}) {
      return describeAndSend(isRefused && echoes.isReliedOn(this) ? null : author);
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
    long eventsSoFar = author == null ? 0 : leases.eventsSoFar();
    List<Echoes.Slot> absent = checkMadeUpNames();
    addWholeDirectories();
    Set<Long> directories = new HashSet<>();
    for (DirEntry changed : names) {
      describe(
          () -> addName(changed, directories.add(changed.directory.id()), author, facts),
          changed.directory.id());
    }
    for (Item file : files) {
      if (directories.contains(file.id())) {
        continue;
      }
      // One that is described under a new link has holders in its first directory too.
      Long described = parents.putIfAbsent(file.id(), file.parent());
      if (described == null || (described != file.parent() && !file.isDirectory())) {
        describe(() -> addFile(file, author, facts), file.id(), file.parent());
      }
    }
    facts.attrs().addAll(removed);
    if (ofDirectEdits) {
      facts.entries().removeIf(it -> echoes.isExpected(it.directory(), it.name(), it.id()));
    }
    Set<Session> recipients = new HashSet<>();
    entryHolders.values().forEach(recipients::addAll);
    facts.attrs().forEach(attr -> recipients.addAll(leases.holders(attr.id())));
    for (Session session : recipients) {
      if (!session.equals(author)) {
        pending.add(session.notify(updateFor(session, forSession(facts, session))));
      }
    }
    if (author == null) {
      return facts;
    }
    // While others keep its reply waiting, the author must go on hearing of direct edits.
    // The names of a batch are pending there until then anyway.
    if ((pending.isEmpty() || partial) && !isRefused) {
      echoes.announced(settledAmong(facts), eventsSoFar);
    }
    echoes.announced(absent, eventsSoFar);
    return forSession(facts, author);
  }

  /** Returns those that no file has. The others are described like any name. */
  private List<Echoes.Slot> checkMadeUpNames() {
    List<Echoes.Slot> absent = new ArrayList<>();
    for (DirEntry each : unnamed) {
      describe(
          () -> {
            if (At.stat(each.directory.fd(), each.name) == null) {
              absent.add(new Echoes.Slot(each.directory.id(), each.name));
            } else {
              names.add(each);
            }
          },
          each.directory.id());
    }
    return absent;
  }

  /** What these facts tell for good. A provisional version still needs the watcher's report. */
  private List<Echoes.Slot> settledAmong(Facts facts) {
    Set<Long> unsettled = new HashSet<>(unreadable);
    facts.attrs().stream()
        .filter(attr -> attr.version().isProvisional())
        .forEach(attr -> unsettled.add(attr.id()));
    List<Echoes.Slot> slots = new ArrayList<>();
    for (Facts.Entry entry : facts.entries()) {
      if (!unsettled.contains(entry.id()) && !unsettled.contains(entry.directory())) {
        slots.add(new Echoes.Slot(entry.directory(), entry.name()));
      }
    }
    for (Attr attr : facts.attrs()) {
      if (attr.isDirectory() && !unsettled.contains(attr.id())) {
        slots.add(new Echoes.Slot(attr.id(), null));
      }
    }
    return slots;
  }

  private Notice updateFor(Session session, Facts facts) {
    if (session.grant().limit().isRoot()) {
      return new Notice.Update(facts, List.of());
    }
    Confinement confinement = new Confinement(session.grant().limit());
    names.forEach(each -> confinement.add(each.directory.id(), each.directory.path()));
    for (Item file : files) {
      if (!file.path().isRoot()) {
        confinement.add(file.parent(), file.path().parent());
      }
    }
    return confinement.update(facts, parents, id -> leases.holders(id).contains(session));
  }

  private void describe(Runnable look, long... covering) {
    try {
      look.run();
    } catch (FsException e) {
      if (!partial) {
        throw e;
      }
      for (long id : covering) {
        endLeases(id);
        unreadable.add(id);
        listed.remove(Long.valueOf(id));
      }
    }
  }

  private void addName(
      DirEntry changed, boolean withDirectory, @Nullable Session author, Facts facts) {
    long directory = changed.directory.id();
    Set<Session> audience = audience(directory, author);
    int before = facts.attrs().size();
    boolean leased = !inside(directory).isEmpty();
    Item seen = sightings.get(new Echoes.Slot(directory, changed.name));
    if (seen == null || !observer.addIfUnchanged(changed.directory, seen, leased, facts)) {
      observer.addEntry(audience, changed.directory, changed.name, leased, facts);
    }
    if (facts.attrs().size() > before) {
      parents.put(facts.attrs().get(before).id(), directory);
      if (changed.isUnclosed) {
        facts.attrs().set(before, Unclosed.mark(facts.attrs().get(before)));
      }
    }
    if (withDirectory) {
      facts.attrs().add(observer.attr(audience, changed.directory, false));
    }
  }

  private void addFile(Item file, @Nullable Session author, Facts facts) {
    Attr attr =
        observer.attr(audience(file.parent(), author), file, !inside(file.parent()).isEmpty());
    facts.attrs().add(attr);
    if (!file.isDirectory() && file.stat().links() > 1 && attr.links() == 1) {
      elsewhere.add(file.id());
    }
  }

  private void addWholeDirectories() {
    if (whole.isEmpty()) {
      return;
    }
    Map<Long, Set<Name>> named = new HashMap<>();
    names.forEach(
        each ->
            named.computeIfAbsent(each.directory.id(), unused -> new HashSet<>()).add(each.name));
    int room = Limits.LISTING_PAGE;
    for (Item directory : whole) {
      List<At.Dirent> entries;
      try {
        entries = At.entries(directory.fd(), 0, room);
      } catch (FsException e) {
        // It has been removed, or the server may not read it.
        continue;
      }
      if (entries.size() < room) {
        room -= entries.size();
        listed.add(directory.id());
        Set<Name> known = named.getOrDefault(directory.id(), Set.of());
        entries.stream()
            .filter(entry -> !known.contains(entry.name()))
            .forEach(entry -> name(directory, entry.name()));
      }
    }
  }

  private Set<Session> inside(long directory) {
    return entryHolders.computeIfAbsent(directory, leases::entryHolders);
  }

  private Set<Session> audience(long directory, @Nullable Session author) {
    Set<Session> audience = new HashSet<>(inside(directory));
    if (author != null) {
      audience.add(author);
    }
    return audience;
  }

  // Marks as unleased whatever this session will not hear about again.
  private Facts forSession(Facts facts, Session session) {
    List<Facts.Entry> entries = new ArrayList<>();
    for (Facts.Entry entry : facts.entries()) {
      boolean leased = covers(entry.directory(), session);
      entries.add(new Facts.Entry(entry.directory(), entry.name(), entry.id(), leased));
    }
    List<Attr> attrs = new ArrayList<>();
    for (Attr attr : facts.attrs()) {
      attrs.add(attr.withVersion(attr.version(), isLeased(attr, session)));
    }
    return new Facts(facts.sequence(), attrs, entries);
  }

  private boolean isLeased(Attr attr, Session session) {
    Long parent = parents.get(attr.id());
    // Another session may be about to change it without a word.
    if (parent != null
        && !attr.isDirectory()
        && (leases.isReservedAgainst(session, parent)
            || (elsewhere.contains(attr.id()) && leases.hasReservationsAgainst(session)))) {
      return false;
    }
    boolean needsOwnLease = attr.isDirectory() || attr.links() > 1;
    return leases.holders(attr.id()).contains(session)
        || (parent != null && !needsOwnLease && attr.leased() && covers(parent, session));
  }

  private boolean covers(long directory, Session session) {
    return inside(directory).contains(session) && !unreadable.contains(directory);
  }
}
