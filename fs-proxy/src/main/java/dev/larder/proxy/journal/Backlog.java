package dev.larder.proxy.journal;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Text;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Executor;

/** What people see of the journal: its figures, and the changes that need their attention. */
public final class Backlog {
  /** The pending changes. {@code since} is the time of the oldest. */
  public record Figures(long changes, long bytes, long files, long since) {}

  /**
   * The refused or stranded changes of one file, or a damaged file of the journal.
   *
   * @param id odd for the latter
   * @param onlyWaits whether the refusal was another file's
   * @param whole whether it has all of a file's content
   */
  public record Item(
      long id,
      RemotePath path,
      long size,
      long time,
      String reason,
      boolean onlyWaits,
      boolean whole) {}

  private final Journal journal;
  private final Executor betweenBatches;

  public Backlog(Journal journal, Sender sender) {
    this.journal = journal;
    betweenBatches = sender::betweenBatches;
  }

  /** For a journal that nothing sends. */
  public Backlog(Journal journal) {
    this.journal = journal;
    betweenBatches = Runnable::run;
  }

  /** Of the entries up to this one. Stranded ones count as kept work, not as pending. */
  public Figures figures(long through) {
    synchronized (journal.lock) {
      List<Logged> pending =
          journal.live.headMap(journal.renumbered(through), true).values().stream()
              .filter(entry -> entry.stage != Logged.Stage.STRANDED)
              .toList();
      return new Figures(
          pending.size(),
          pending.stream().mapToLong(Logged::bytes).sum(),
          pending.stream().mapToLong(Logged::key).distinct().count(),
          pending.isEmpty() ? 0 : pending.get(0).change.time());
    }
  }

  /** The refused changes alone. */
  public List<Item> refused() {
    synchronized (journal.lock) {
      return groups().stream()
          .filter(group -> group.get(0).refusal != null)
          .map(Backlog::describe)
          .toList();
    }
  }

  public List<Item> items() {
    List<Item> items = new ArrayList<>();
    synchronized (journal.lock) {
      groups().forEach(group -> items.add(describe(group)));
    }
    for (long number : journal.segments.damagedCopies()) {
      RemotePath path = RemotePath.ROOT.child(Name.of("damaged-journal-" + number));
      String reason = "a damaged part of the journal, as raw bytes";
      Disk.stat(journal.segments.damagedCopy(number))
          .ifPresent(
              stat ->
                  items.add(
                      new Item(
                          2 * number + 1, path, stat.size(), stat.mtime(), reason, false, false)));
    }
    return items;
  }

  /** Writes the content that the item's changes give its file into an empty file. */
  public void export(long id, Fd target) {
    if (isDamagedCopy(id)) {
      target.write(
          0, Disk.read(journal.segments.damagedCopy(id / 2)).orElseThrow(Backlog::unknown));
      return;
    }
    betweenBatches.execute(
        () -> {
          synchronized (journal.lock) {
            withContent(group(id)).forEach(entry -> journal.segments.copyTo(entry, target));
          }
        });
  }

  public void discard(long id) {
    if (isDamagedCopy(id)) {
      journal.segments.discardDamagedCopy(id / 2);
      return;
    }
    betweenBatches.execute(() -> discardGroup(id));
  }

  private void discardGroup(long id) {
    synchronized (journal.lock) {
      List<Logged> group = group(id);
      if (group.stream().anyMatch(Logged::isBeingSent)) {
        throw new FsException(
            Errno.EAGAIN, "the change is being sent again, and the server has not answered");
      }
      group.forEach(journal::end);
      journal.writeCheckpoint();
      journal.retryRefused();
    }
  }

  private boolean isDamagedCopy(long id) {
    return id % 2 == 1 && journal.segments.damagedCopies().contains(id / 2);
  }

  @GuardedBy("journal.lock")
  private List<Logged> group(long id) {
    return groups().stream()
        .filter(group -> idOf(group) == id)
        .findFirst()
        .orElseThrow(Backlog::unknown);
  }

  /** For each file, its changes from the first that has been kept back. */
  @GuardedBy("journal.lock")
  private Collection<List<Logged>> groups() {
    Map<Long, List<Logged>> byFile = new LinkedHashMap<>();
    for (Logged entry : journal.live.values()) {
      long file = journal.canonical(entry.key());
      long group = entry.stage == Logged.Stage.STRANDED ? -file : file;
      if (entry.refusal != null
          || entry.stage == Logged.Stage.STRANDED
          || byFile.containsKey(group)) {
        byFile.computeIfAbsent(group, unused -> new ArrayList<>()).add(entry);
      }
    }
    return byFile.values();
  }

  /** The last change with whole content, and the appends after it. */
  private static List<Logged> withContent(List<Logged> group) {
    List<Logged> needed = new ArrayList<>();
    for (Logged entry : group) {
      if (entry.size >= 0) {
        needed.removeIf(earlier -> !entry.isPartial);
        needed.add(entry);
      }
    }
    return needed;
  }

  private static Item describe(List<Logged> group) {
    Logged first = group.get(0);
    Change last = group.get(group.size() - 1).change;
    List<Logged> content = withContent(group);
    FsException refusal = first.refusal;
    String cause =
        refusal == null
            ? "the journal is damaged before it"
            : (first.onlyWaits ? "it waits for a refused change: " : "refused: ")
                + refusal.getMessage();
    boolean whole = !content.isEmpty() && !content.get(0).isPartial;
    String what =
        content.isEmpty() ? describe(last) + "; " : whole ? "" : "only its appended end is here; ";
    return new Item(
        idOf(group),
        (last.kind() == Change.Kind.RENAME ? last.to() : last.place()).path(),
        content.isEmpty() ? 0 : content.get(content.size() - 1).size,
        last.time(),
        what + cause,
        first.onlyWaits,
        whole);
  }

  private static String describe(Change change) {
    return switch (change.kind()) {
      case CREATE ->
          Mode.is(change.mode(), Mode.DIRECTORY)
              ? "a new directory"
              : "a new symlink to " + Text.printable(change.target());
      case WRITE, SET_ATTRS, SET_XATTR -> "a change of attributes";
      case LINK -> "a link as " + change.to().path();
      case REMOVE -> "a removal";
      case RENAME -> "a rename from " + change.place().path();
    };
  }

  private static long idOf(List<Logged> group) {
    return 2 * group.get(0).sequence;
  }

  private static FsException unknown() {
    return new FsException(Errno.ENOENT, "nothing is kept under that id");
  }
}
