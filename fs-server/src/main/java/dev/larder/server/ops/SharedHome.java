package dev.larder.server.ops;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.MountInfo;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.ExportId;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.export.Volume;
import dev.larder.server.store.SiblingWork;
import dev.larder.server.support.MountRoot;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes a directory one export on all machines that share the user's home and that directory. Each
 * machine's server has a state directory, and so an id for the directory, of its own. Any of them
 * answers to the others' ids, so no mount's cache or journal has to change.
 */
public final class SharedHome {
  private record Source(int format, String type, String source) {}

  private static final Logger LOG = LoggerFactory.getLogger(SharedHome.class);
  private static final int FORMAT = 1;

  private final Export export;
  private final StateDir state;
  private final SiblingWork work;

  public SharedHome(Export export, StateDir state, SiblingWork work) {
    this.export = export;
    this.state = state;
    this.work = work;
  }

  /**
   * Whether another machine has served the session since this one did. If so, it must begin anew.
   */
  public boolean hasLeft(long session) {
    return state.siblings().hasLeft(session);
  }

  /** For one change by a session. See {@link Siblings#serve}. */
  public Held serve(long session) {
    return state.siblings().serve(session);
  }

  /**
   * Brings a journal's ledger here, with the receipts and the unfinished change of its last batch.
   */
  public Held takeLedger(long journal, long receipts) {
    return state
        .siblings()
        .take(
            "ledgers",
            journal,
            sibling -> work.takeUp(sibling, Set.of(receipts), item -> isShared(item, sibling)));
  }

  public void retry() {
    work.retry();
  }

  /** Call it before the directory is opened, which fixes its id. */
  public void beforeOpening(Request.HelloAt greeting) {
    if (state.siblings().arePossible() && !greeting.directory().isRoot()) {
      List<Long> states = new ArrayList<>(List.of(state.id()));
      state.siblings().list().forEach(sibling -> StateDir.idOf(sibling).ifPresent(states::add));
      export.numberAsKnown(
          greeting.directory(),
          id ->
              ExportId.firstHinted(
                      greeting.hello(), states.stream().map(each -> each ^ id).toList())
                  .isPresent());
    }
  }

  /** Gives a new session's root the id that its mount knows, and takes up the siblings' work. */
  public void receive(Request.Hello hello, MountRoot root) {
    if (!state.siblings().arePossible()) {
      return;
    }
    List<Long> ids = new ArrayList<>(List.of(state.id() ^ root.id()));
    List<Path> siblings =
        state.siblings().list().stream().filter(each -> StateDir.idOf(each).isPresent()).toList();
    try (Item directory = export.at(root.path())) {
      if (directory != null && directory.volume().isOnNetwork()) {
        noteSource(directory);
      }
      for (Path sibling : siblings) {
        if (directory != null && directory.id() == root.id() && isShared(directory, sibling)) {
          StateDir.idOf(sibling).ifPresent(theirs -> ids.add(theirs ^ root.id()));
        }
      }
    }
    Optional<Long> known = root.isWhole() ? Optional.empty() : ExportId.firstHinted(hello, ids);
    known.ifPresent(root::knownAs);

    // A mount that does not know this export is new, or will turn away and go on where it was.
    Set<Long> sessions = new HashSet<>();
    if (known.isPresent()) {
      Stream.of(hello.session(), hello.predecessor()).filter(id -> id != 0).forEach(sessions::add);
    }
    sessions.forEach(session -> state.reserve().run(() -> state.siblings().takeOver(session)));
    siblings.forEach(sibling -> work.takeUp(sibling, sessions, item -> isShared(item, sibling)));
    state.siblings().forgetLeaving(hello.session());
  }

  /**
   * Whether a file with this id on the sibling's machine is this very file. Machines that were
   * installed from one image have equal ids on their own disks, and two network filesystems can
   * have equal inode numbers.
   */
  private boolean isShared(Item item, Path sibling) {
    try (Fd home = Fd.open(sibling, Posix.O_PATH)) {
      if (home.stat().filesystem() == item.volume().device()) {
        return true;
      } else if (item.volume().isOnNetwork()) {
        return Sealed.read(Source.class, sibling.resolve(noteOf(item)))
            .map(sourceOf(item)::equals)
            .orElse(true);
      }
      // A home on a local disk is on one machine, whose containers differ in their root.
      return Volume.isLocal(Inodes.statfs(home)[0])
          && !item.volume().equals(export.volume())
          && !item.volume().isOverlay();
    }
  }

  private void noteSource(Item directory) {
    Path note = state.file(noteOf(directory));
    Source source = sourceOf(directory);
    try {
      if (!Sealed.read(Source.class, note).equals(Optional.of(source))) {
        Disk.replace(note, Sealed.seal(source), true);
      }
    } catch (FsException e) {
      LOG.warn("cannot note where {} comes from: {}", directory.path(), e.getMessage());
    }
  }

  private static String noteOf(Item item) {
    return "source-" + Disk.nameOf(item.volume().tag());
  }

  private static Source sourceOf(Item item) {
    return MountInfo.of(item.fd())
        .map(mount -> new Source(FORMAT, mount.type(), mount.source()))
        .orElse(new Source(FORMAT, "", ""));
  }
}
