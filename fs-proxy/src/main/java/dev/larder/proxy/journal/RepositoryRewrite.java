package dev.larder.proxy.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Git;
import dev.larder.protocol.journal.Place;
import dev.larder.proxy.git.RepositoryMerge;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Rewrites the pending changes of a repository that someone else has used too. Our new objects stay
 * and none is removed. In place of our other changes come, in this order, the objects that they
 * have pruned and a {@link RepositoryMerge}, each step expecting what the server has now.
 */
final class RepositoryRewrite implements Held {
  private static final Logger LOG = LoggerFactory.getLogger(RepositoryRewrite.class);

  private final Journal journal;
  private final PendingRepository pending;
  private final ServerTree server;
  private final NewContents contents;
  private final long time;

  /** The entries that go, each with what takes its place. */
  private final Map<Logged, List<Step>> dropped = new HashMap<>();

  /** What follows the repository's last entry. */
  private final List<Step> added = new ArrayList<>();

  /** By name, the keys of the directories that those steps make. */
  private final Map<String, Long> made = new HashMap<>();

  RepositoryRewrite(Journal journal, PendingRepository pending, ServerTree server) {
    this.journal = journal;
    this.pending = pending;
    this.server = server;
    contents = new NewContents(journal);
    time = pending.time();
  }

  /** Leaves out our deletion of the whole of it. */
  void keepRepository() {
    PendingRepository.Entry end = pending.end().orElseThrow();
    pending
        .entries
        .subList(0, pending.entries.indexOf(end) + 1)
        .forEach(entry -> dropped.put(entry.logged(), List.of()));
    replace();
    journal.conflicts.gaveWay(end.logged().change, "someone else has used the repository");
    journal.conflicts.save();
  }

  void merge(RepositorySides sides, RepositoryMerge.Plan plan) {
    dropEntries();
    restore(sides.lostObjects());
    plan.removed().forEach(name -> remove(name, Mode.FILE));
    removeEmptied(plan);
    for (String name : plan.taken()) {
      List<Logged> parts = pending.contentAt(name);
      Step step = create(name, modeLike("HEAD"));
      if (parts.size() == 1 && !parts.get(0).isPartial) {
        contents.share(step, parts.get(0));
      } else {
        contents.fill(step, sides.ours(name).orElse("").getBytes(ISO_8859_1));
      }
    }
    // Refs move last, as in git. If a batch ends before a ref, the next merge still finds its log.
    plan.written()
        .forEach(
            (name, text) ->
                contents.fill(create(name, modeLike("HEAD")), text.getBytes(ISO_8859_1)));
    replace();
    plan.conflicts()
        .forEach((ref, copy) -> note(ref, copy, requireNonNull(plan.written().get(copy))));
    journal.conflicts.save();
  }

  private void dropEntries() {
    Set<Long> madeOrMoved = new HashSet<>();
    for (PendingRepository.Entry entry : pending.entries) {
      Change change = entry.logged().change;
      boolean takesName = entry.kind() == Change.Kind.RENAME || entry.kind() == Change.Kind.REMOVE;
      boolean takesServersName =
          (takesName || entry.kind() == Change.Kind.CREATE)
              && madeOrMoved.add(entry.file())
              && takesName;
      if (isDropped(entry)) {
        // The lock or temporary file under which the server has it must go all the same.
        boolean leavesLitter =
            takesServersName
                && !entry.isDirectory()
                && !entry.from().isEmpty()
                && Git.Role.of(entry.from()) == Git.Role.OTHER;
        dropped.put(
            entry.logged(),
            leavesLitter
                ? List.of(new Step(Changes.removal(change.file(), change, change.place())))
                : List.of());
      }
    }
  }

  private boolean isDropped(PendingRepository.Entry entry) {
    String destination = pending.destinationOf(entry);
    boolean isRemoval = entry.kind() == Change.Kind.REMOVE;
    return switch (Git.Role.of(destination)) {
      case REF, CHECKOUT, DERIVED -> true;
      case OBJECT ->
          (isRemoval && entry.to().equals(destination)) || isTheirsToo(destination, entry.file());
      case OTHER -> isRemoval && entry.isDirectory() && destination.matches("objects/[0-9a-f]{2}");
    };
  }

  private boolean isTheirsToo(String object, long file) {
    Attr there = server.entries.get(object);
    return there != null && there.id() != file;
  }

  private void restore(Map<String, Attr> objects) {
    objects.forEach(
        (name, attr) -> {
          Step step = create(name, attr.mode());
          if (!contents.fillFromCache(step, attr.id())) {
            added.remove(step);
            LOG.warn("{} was pruned elsewhere, and is not cached", Git.pathIn(pending.path, name));
          }
        });
  }

  // git takes an empty rebase-merge for a rebase under way, and cannot put a ref in such a place.
  private void removeEmptied(RepositoryMerge.Plan plan) {
    Set<String> gone = new HashSet<>(plan.removed());
    for (String name :
        pending.removedDirectories.stream().sorted(Comparator.reverseOrder()).toList()) {
      if (RepositorySides.isMerged(name)
          && server.hasDirectory(name)
          && gone.containsAll(server.entries.subMap(name + "/", name + "0").keySet())) {
        remove(name, Mode.DIRECTORY);
        gone.add(name);
      }
    }
  }

  private void remove(String name, int type) {
    added.add(
        new Step(
            Changes.of(
                Change.Kind.REMOVE, expectedAt(name), type, placeOf(name), AttrChange.NONE, time)));
    server.entries.remove(name);
  }

  private Step create(String name, int mode) {
    Change create =
        Changes.create(journal.newKey(), placeOf(name), mode, owner(), new byte[0], time);
    Step step =
        new Step(server.hasDirectory(name) ? create : Changes.replacing(create, expectedAt(name)));
    step.endsFile = step.change.replaced().key() != 0;
    added.add(step);
    return step;
  }

  private Expected expectedAt(String name) {
    Attr attr = server.entries.get(name);
    return attr == null ? Expected.NONE : Expected.of(attr);
  }

  /** Makes the directories that the server lacks for it. */
  private Place placeOf(String name) {
    String directory = name.substring(0, Math.max(0, name.lastIndexOf('/')));
    if (!server.hasDirectory(directory) && !made.containsKey(directory)) {
      Place place = placeOf(directory);
      made.put(directory, journal.newKey());
      added.add(
          new Step(
              Changes.create(
                  requireNonNull(made.get(directory)),
                  place,
                  modeLike("objects"),
                  owner(),
                  new byte[0],
                  time)));
    }
    return new Place(
        made.getOrDefault(directory, expectedAt(directory).key()), Git.pathIn(pending.path, name));
  }

  // What the repository's own files have follows its core.sharedRepository.
  private int modeLike(String name) {
    return requireNonNull(server.entries.get(name)).mode();
  }

  private AttrChange owner() {
    return pending.entries.stream()
        .filter(entry -> entry.kind() == Change.Kind.CREATE)
        .map(entry -> entry.logged().change.attrs())
        .findFirst()
        .map(attrs -> AttrChange.ofOwner(attrs.uid(), attrs.gid()))
        .orElse(AttrChange.NONE);
  }

  private void replace() {
    synchronized (journal.lock) {
      journal.rewriter.replaceEach(this::stepsFor, List.of());
    }
  }

  private List<Step> stepsFor(Logged entry) {
    // Programs go on seeing our side whole until the server has the merge. But a write that
    // counts as applied would be cached as the content of the server's file.
    if (dropped.containsKey(entry)
        && !added.isEmpty()
        && (Changes.changesNames(entry.change)
            || Change.isLocalKey(journal.canonical(entry.key())))) {
      added.get(added.size() - 1).sources.add(entry);
    }
    List<Step> steps = new ArrayList<>(dropped.getOrDefault(entry, List.of(Step.of(entry))));
    if (entry.equals(pending.lastEntry())) {
      steps.addAll(added);
    }
    return steps;
  }

  private void note(String ref, String copy, String content) {
    Place place = new Place(server.id(), Git.pathIn(pending.path, ref));
    journal.conflicts.copied(
        Changes.of(Change.Kind.WRITE, Expected.NONE, Mode.FILE, place, AttrChange.NONE, time),
        Git.pathIn(pending.path, copy),
        0,
        content.length());
  }

  @Override
  public void close() {
    contents.close();
  }
}
