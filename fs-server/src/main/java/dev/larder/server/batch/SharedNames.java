package dev.larder.server.batch;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.server.batch.LedgerRecord.NameNote;
import dev.larder.server.export.Item;
import dev.larder.server.ops.NameWriter;
import dev.larder.server.ops.NewFile;
import java.util.ArrayList;
import java.util.List;

/**
 * Takes apart a directory, or an identical file, that both sides have made under one name, before
 * the mount renames it. Ours becomes a conflict copy, which the rename then moves like any other.
 * Each step can be repeated, and the ledger learns of the copy only when it is whole.
 */
final class SharedNames {
  /** The file that now stands for a key, or if that is 0 one that has moved. */
  private record Parted(long key, long id, Version version, Item directory, Name name) {}

  /** Sets these copies' names apart from those of real conflicts. */
  private static final int FIRST_ATTEMPT = 1000;

  private final BatchTree tree;
  private final Ledger ledger;
  private final Effects effects;
  private final FileStates states;
  private final Creations creations;
  private final NameWriter writer;

  SharedNames(
      BatchTree tree, Effects effects, FileStates states, Creations creations, NameWriter writer) {
    this.tree = tree;
    this.ledger = tree.ledger();
    this.effects = effects;
    this.states = states;
    this.creations = creations;
    this.writer = writer;
  }

  /** Call it with no lock held. */
  void separate(Task task, Item shared, NameNote note, Item directory) {
    Name believed = task.change().place().name();
    Name name = task.copies().of(believed, FIRST_ATTEMPT + ledger.steps().size());
    List<Parted> all = new ArrayList<>();
    Parted top = separate(task, shared, note, directory, name, all);
    effects.sync();
    for (Parted each : all) {
      states.named(each.id, each.version, each.directory, each.name, each.name);
    }
    states.named(top.id, top.version, directory, name, believed);
    all.add(top);
    all.stream().filter(it -> it.key != 0).forEach(it -> ledger.setAlias(it.key, it.id, List.of()));
    ledger.commitAll();
    tree.forgetPaths();
  }

  private Parted separate(
      Task task, Item shared, NameNote note, Item directory, Name name, List<Parted> below) {
    Item ours = effects.child(directory, name);
    if (ours == null) {
      ours = makeLike(task, shared, note.mode(), directory, name);
    }
    effects.changedName(directory, name);
    effects.changedInode(ours, directory.path().child(name));
    if (shared.isDirectory()) {
      Item from = tree.keepOpen(shared);
      Item to = tree.keepOpen(ours);
      tree.enter(from);
      tree.enter(to);
      for (NameNote child : ledger.notes().in(shared.id())) {
        takeAlong(task, child, from, to, below);
      }
    }
    try (Held locked = states.lockFiles(ours, null)) {
      return new Parted(note.key(), ours.id(), states.versionOf(ours), directory, name);
    }
  }

  private void takeAlong(Task task, NameNote note, Item from, Item to, List<Parted> parted) {
    Name name = note.spot().name();
    Item file = effects.child(from, name);
    boolean isThere = file != null && file.id() == note.file();
    if (note.kind() == NameNote.Kind.SHARED) {
      if (file != null && states.sharedAs(file, new Expected(note.key(), Version.NONE)) != null) {
        parted.add(separate(task, file, note, to, name, parted));
      }
      return;
    } else if (note.kind() != NameNote.Kind.OURS) {
      return;
    }
    // A conflict copy gets its own name back.
    LedgerRecord.Left left = ledger.left(note.file());
    Name wanted =
        left != null && left.file().path().last().equals(name)
            ? left.believed().orElse(name)
            : name;
    Expected expected = new Expected(note.file(), Version.NONE);
    if (file != null && isThere) {
      tree.recall(file);
      try (Held inDirectories = states.lock(from, to);
          Held locked = states.lockFiles(file, null)) {
        Creations.requireStill(from, name, file);
        states.keepingContent(
            file,
            expected,
            AttrChange.KEEP_TIME,
            () -> writer.renameToFreeName(file, from, to, wanted));
      }
    }
    Item moved = effects.child(to, wanted);
    if (moved != null && moved.id() == note.file()) {
      effects.changedName(from, name);
      effects.changedName(to, wanted);
      try (Held locked = states.lockFiles(moved, null)) {
        parted.add(new Parted(0, moved.id(), states.knownVersion(moved, expected), to, wanted));
      }
    }
  }

  private Item makeLike(Task task, Item shared, int mode, Item directory, Name name) {
    Stat like = shared.stat();
    AttrChange owner = AttrChange.ofOwner(like.uid(), like.gid());
    if (!shared.isFile()) {
      byte[] target = Mode.is(mode, Mode.SYMLINK) ? Inodes.readLink(shared.fd()) : new byte[0];
      return creations.make(directory, name, mode, target, owner);
    }
    AttrChange attrs = owner.then(AttrChange.ofTimes(like.atime(), like.mtime()));
    try (Fd content = shared.open(Posix.O_RDONLY);
        NewFile copy =
            NewFile.write(
                tree.export(),
                directory,
                name,
                task.temporary(),
                file -> {
                  content.copyTo(file, content.dataWithin(Ranges.of(0, like.size())), 0);
                  file.truncate(like.size());
                },
                mode,
                attrs)) {
      copy.sync();
      if (content.stat().ctime() != like.ctime()) {
        throw new FsException(Errno.ESTALE, shared.path() + " has just been changed");
      }
      try (Held inDirectory = states.lock(directory);
          Held locked = states.lockFiles(copy.item(), null)) {
        writer.add(copy, directory, name);
        states.created(copy.item());
      }
      return effects.hold(copy.item().duplicate());
    }
  }
}
