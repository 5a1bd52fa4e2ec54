package dev.larder.proxy.files.watch;

import dev.larder.protocol.Name;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.TableLock;
import dev.larder.proxy.files.kernel.KernelInodes;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * The calls of this mount's programs that are changing something. The kernel reports those itself,
 * so their effect goes into the {@link Baseline} without an event.
 */
public final class OwnCalls {
  /** A name in the directory that has this node. */
  public record Named(long node, Name name) {}

  /** One call. It must be ended before the kernel gets its answer. */
  public final class Change {
    private final @Nullable Inode file;
    private final List<DirEntry> entries;

    /** The inode numbers of the files that it concerns. */
    private final Set<Long> numbers = new HashSet<>(2);

    /**
     * Whether another machine's change of these is unreported, and so must not be taken for ours.
     */
    private boolean isBehind;

    private Change(@Nullable Inode file, List<DirEntry> entries) {
      this.file = file;
      this.entries = entries;
    }

    public void end(boolean succeeded) {
      synchronized (lock) {
        running.remove(this);
        if (!succeeded || baseline.isEmpty()) {
          return;
        }
        addNumbers();
        for (DirEntry entry : entries) {
          if (!isBehind || shown.at(entry).id() == 0) {
            baseline.accept(entry);
          }
        }
        if (!isBehind) {
          numbers.forEach(baseline::accept);
        }
      }
    }

    private void addNumbers() {
      if (file != null) {
        numbers.add(file.number);
      }
      entries.forEach(entry -> numbers.add(shown.at(entry).id()));
      numbers.removeIf(number -> number <= 0);
    }

    private boolean concerns(long number) {
      return numbers.contains(number) || (file != null && file.number == number);
    }
  }

  private final TableLock lock;
  private final KernelInodes nodes;
  private final ShownFiles shown;
  private final Baseline baseline;

  private final List<Change> running = new ArrayList<>();

  OwnCalls(TableLock lock, KernelInodes nodes, ShownFiles shown, Baseline baseline) {
    this.lock = lock;
    this.nodes = nodes;
    this.shown = shown;
    this.baseline = baseline;
  }

  /** Begins a change of these names, and of the file with this node unless that is 0. */
  public Change begin(long node, List<Named> names) {
    synchronized (lock) {
      List<DirEntry> entries = new ArrayList<>(names.size());
      names.forEach(each -> entries.add(new DirEntry(nodes.inodeOf(each.node), each.name)));
      Change change = new Change(node == 0 ? null : nodes.inodeOf(node), entries);
      if (!baseline.isEmpty()) {
        change.addNumbers();
        change.isBehind =
            entries.stream().anyMatch(entry -> baseline.isBehind(entry) && !isChanging(entry))
                || change.numbers.stream().anyMatch(it -> baseline.isBehind(it) && !isChanging(it));
      }
      running.add(change);
      return change;
    }
  }

  boolean isChanging(DirEntry entry) {
    assert Thread.holdsLock(lock);
    Inode inode = shown.inodeAt(entry);
    return running.stream().anyMatch(change -> change.entries.contains(entry))
        || (inode != null && isChanging(inode));
  }

  /** A publish counts, since the server may tell of its result before it answers. */
  boolean isChanging(Inode inode) {
    assert Thread.holdsLock(lock);
    return inode.commit.isLocked() || isChanging(inode.number);
  }

  private boolean isChanging(long number) {
    return running.stream().anyMatch(change -> change.concerns(number));
  }
}
