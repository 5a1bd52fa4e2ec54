package dev.larder.proxy.journal;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.ConflictNames;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Keeps an SQLite database with its own journal. The server settles conflicts file by file, which
 * could leave one side's database beside the other's journal. So before changes that were made
 * without a delegation are sent, this looks at all the database's files. If someone else has
 * touched any, all of ours become new files under the name of a conflict copy.
 *
 * <p>Only the holder of the sender's turn uses it.
 */
public final class Databases {
  /** What this needs of the mount. */
  public interface Mount {
    /** The id last heard for the name; 0 or less if none. */
    long idAt(long directory, Name name);

    /** These files' pending content has gone to a conflict copy. The journal's lock is not held. */
    void setAside(Set<Long> keys);
  }

  private record Family(long directory, Name database) {}

  /** One of a database's files. */
  private static final class Member {
    final List<Logged> entries = new ArrayList<>();

    /** The id that we knew for its name, or 0. */
    long known;

    @Nullable Attr onServer;
  }

  private final Journal journal;
  private final FileCache cache;

  /** How our batches have left files, by id. */
  private final Map<Long, Version> left = new HashMap<>();

  Databases(Journal journal) {
    this.journal = journal;
    this.cache = journal.cache;
  }

  void answered(List<Reply.Settled> files, boolean isGuarded) {
    if (isGuarded) {
      left.clear();
    } else {
      files.forEach(file -> left.put(file.id(), file.version()));
    }
  }

  /** Looks at the databases of a batch that is yet to be sent. Returns whether it rewrote any. */
  boolean separate(Route route, List<Logged> batch, Mount mount) {
    Map<Family, Place> families = new LinkedHashMap<>();
    for (Logged entry : batch) {
      Place place = entry.change.place();
      if (place.directory() == 0) {
        continue;
      }
      boolean isDatabase = isDatabase(entry);
      Name database = isDatabase ? place.name() : DatabaseFiles.databaseOf(place.name());
      if (isDatabase || !database.equals(place.name())) {
        synchronized (journal.lock) {
          families.putIfAbsent(new Family(journal.canonical(place.directory()), database), place);
        }
      }
    }
    for (Map.Entry<Family, Place> family : families.entrySet()) {
      if (separate(route, family.getKey(), family.getValue().path().parent(), mount)) {
        return true;
      }
    }
    return false;
  }

  private boolean separate(Route route, Family family, RemotePath parent, Mount mount) {
    Map<String, Member> members = membersOf(family);
    members.forEach(
        (suffix, member) ->
            member.known = Math.max(0, mount.idAt(family.directory, nameOf(family, suffix))));
    Member database = members.get("");
    if (database == null
        || members.values().stream().allMatch(it -> it.entries.isEmpty())
        || !isDatabase(database)) {
      return false;
    }
    members.forEach(
        (suffix, member) ->
            member.onServer = look(route, family, parent.child(nameOf(family, suffix))));
    boolean hasCompanions =
        members.values().stream()
            .anyMatch(it -> !it.equals(database) && (it.onServer != null || !it.entries.isEmpty()));
    boolean isGone = database.onServer == null && database.entries.isEmpty();
    if (!hasCompanions || (!isGone && members.values().stream().allMatch(this::isAsWeKnowIt))) {
      return false;
    }
    copyAside(family, parent, members);
    mount.setAside(
        members.values().stream()
            .flatMap(
                it ->
                    Stream.concat(
                        Stream.of(it.known, it.onServer == null ? 0 : it.onServer.id()),
                        it.entries.stream().map(Logged::key)))
            .collect(Collectors.toSet()));
    return true;
  }

  /** Empty if the files have been linked or renamed, which SQLite never does. */
  private Map<String, Member> membersOf(Family family) {
    Map<String, Member> members = new LinkedHashMap<>();
    Map<Name, Member> byName = new HashMap<>();
    for (String suffix : DatabaseFiles.SUFFIXES) {
      DatabaseFiles.with(family.database, suffix)
          .ifPresent(
              name -> {
                Member member = new Member();

                members.put(suffix, member);
                byName.put(name, member);
              });
    }
    synchronized (journal.lock) {
      for (Logged entry : journal.rewriter.run()) {
        Change change = entry.change;
        boolean isMember = isIn(family, change.place());
        if (change.to().directory() != 0 && (isMember || isIn(family, change.to()))) {
          return Map.of();
        } else if (isMember && (entry.isPartial || !Mode.is(change.mode(), Mode.FILE))) {
          return Map.of();
        } else if (isMember) {
          requireNonNull(byName.get(change.place().name())).entries.add(entry);
        }
      }
    }
    return members;
  }

  private @Nullable Attr look(Route route, Family family, RemotePath path) {
    try {
      if (Change.isLocalKey(family.directory)) {
        Reply.Found found = route.call(new Request.GetAttr(new Ref(0, path))).reply();
        return found.facts().attr(found.id()).orElse(null);
      }
      Request.Lookup lookup =
          new Request.Lookup(new Ref(family.directory, path.parent()), path.last(), false);
      return route.call(lookup).reply().facts().named(family.directory, path.last()).orElse(null);
    } catch (FsException e) {
      if (e.is(Errno.ENOTCONN, Errno.EUSERS)) {
        throw e;
      }
      return null;
    }
  }

  private boolean isAsWeKnowIt(Member member) {
    Attr attr = member.onServer;
    if (attr == null) {
      return true;
    }
    Copy copy = member.entries.isEmpty() ? cache.peek(attr.id()) : null;
    return Stream.concat(
            member.entries.stream()
                .flatMap(it -> Stream.of(it.change.file(), it.change.replaced()))
                .map(Expected::version),
            Stream.of(
                left.getOrDefault(attr.id(), Version.NONE),
                copy == null ? Version.NONE : copy.version()))
        .anyMatch(attr.version()::sameContent);
  }

  private void copyAside(Family family, RemotePath parent, Map<String, Member> seen) {
    List<Held> payloads = new ArrayList<>();
    try {
      synchronized (journal.lock) {
        // Programs may have gone on since the first look.
        Map<String, Member> members = membersOf(family);
        members.forEach((suffix, member) -> member.known = requireNonNull(seen.get(suffix)).known);
        Set<Logged> dropped = new HashSet<>();
        members.values().forEach(member -> dropped.addAll(member.entries));
        List<Logged> run = journal.rewriter.run();
        List<Step> steps = new ArrayList<>();
        run.stream().filter(it -> !dropped.contains(it)).forEach(it -> steps.add(Step.of(it)));
        Change last =
            dropped.stream()
                .max(Comparator.comparingLong(entry -> entry.sequence))
                .orElseThrow(() -> new FsException(Errno.EAGAIN, "a database is being renamed"))
                .change;
        Name copy = new ConflictNames(Conflicts.HOST, last.time()).withRoom(family.database, 8);
        // The database comes last, so that no one can open it without its journal.
        List<String> suffixes = new ArrayList<>(members.keySet());
        Collections.reverse(suffixes);
        suffixes.remove(DatabaseFiles.INDEX_SUFFIX);
        long size = -1;
        for (String suffix : suffixes) {
          Name name = DatabaseFiles.with(copy, suffix).orElseThrow();
          Place place = new Place(family.directory, parent.child(name));
          Step step = copyOf(requireNonNull(members.get(suffix)), place, last, payloads);
          size = step == null ? size : requireNonNull(step.patch).size();
          Optional.ofNullable(step).ifPresent(steps::add);
        }
        journal.rewriter.replace(run, steps);
        note(last, family, parent, size < 0 ? null : copy, size);
      }
    } finally {
      payloads.forEach(Held::close);
    }
  }

  private void note(Change last, Family family, RemotePath parent, @Nullable Name copy, long size) {
    Place place = new Place(family.directory, parent.child(family.database));
    Change change = Changes.removal(last.file(), last, place);
    if (copy == null) {
      journal.conflicts.gaveWay(change, "someone else has changed the database");
    } else {
      long directory = Change.isLocalKey(family.directory) ? 0 : family.directory;
      journal.conflicts.copied(change, parent.child(copy), directory, size);
    }
    journal.conflicts.save();
  }

  /** Makes a new file with the member's content on this mount; null if it has none. */
  private @Nullable Step copyOf(Member member, Place place, Change last, List<Held> payloads) {
    Logged written = null;
    boolean isRemoved = false;
    for (Logged entry : member.entries) {
      written = entry.size >= 0 ? entry : written;
      isRemoved = entry.change.kind() == Change.Kind.REMOVE;
    }
    Change like = written == null ? last : written.change;
    AttrChange attrs = like.attrs().without(AttrChange.ofMode(0));
    int mode = Mode.FILE | (like.mode() & 0777) | 0600;
    Step step =
        new Step(Changes.create(journal.newKey(), place, mode, attrs, new byte[0], last.time()));
    if (isRemoved) {
      return null;
    } else if (written != null) {
      step.patch = Changes.appendedFrom(journal.segments.patchOf(written), -1);
      step.pieces = written.pieces;
      return step;
    }
    return fillFromCache(step, member.known, payloads) ? step : null;
  }

  private boolean fillFromCache(Step step, long id, List<Held> payloads) {
    Copy copy = cache.acquire(id);
    if (copy == null) {
      return false;
    }
    try {
      Payload payload = journal.newPayload(copy.size());
      payloads.add(payload);
      for (long block = 0; block < Blocks.count(copy.size()); block++) {
        byte[] data = copy.read(block);
        if (data == null) {
          return false;
        } else if (!payload.add(block * Blocks.SIZE, data)) {
          throw cache.full();
        }
      }
      step.patch = payload.patch(0, copy.size(), -1);
      step.pieces = List.copyOf(payload.pieces);
      return true;
    } finally {
      cache.release(copy, false);
    }
  }

  private boolean isDatabase(Member member) {
    Copy copy = cache.acquire(member.known);
    try {
      return member.entries.stream().anyMatch(this::isDatabase)
          || (copy != null && copy.size() > 0 && DatabaseFiles.startsDatabase(copy.read(0)));
    } finally {
      if (copy != null) {
        cache.release(copy, false);
      }
    }
  }

  private boolean isDatabase(Logged entry) {
    try {
      return entry.size > 0
          && journal
              .segments
              .extentsOf(entry)
              .limit(1)
              .anyMatch(first -> first.offset() == 0 && DatabaseFiles.startsDatabase(first.data()));
    } catch (FsException damaged) {
      // The sender finds that out too, and reports it.
      return false;
    }
  }

  private boolean isIn(Family family, Place place) {
    return place.directory() != 0
        && journal.canonical(place.directory()) == family.directory
        && (place.name().equals(family.database)
            || DatabaseFiles.databaseOf(place.name()).equals(family.database));
  }

  private static Name nameOf(Family family, String suffix) {
    return DatabaseFiles.with(family.database, suffix).orElseThrow();
  }
}
