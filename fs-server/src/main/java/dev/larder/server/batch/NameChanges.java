package dev.larder.server.batch;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Posix;
import dev.larder.server.export.Item;
import org.jspecify.annotations.Nullable;

/**
 * Applies a batch's removals, renames and links. None of them ever loses someone else's content.
 */
final class NameChanges {
  private final Tree tree;
  private final Effects effects;
  private final FileStates states;
  private final Creations creations;

  NameChanges(Tree tree, Effects effects, FileStates states, Creations creations) {
    this.tree = tree;
    this.effects = effects;
    this.states = states;
    this.creations = creations;
  }

  Outcome remove(Task task) {
    Expected file = task.change().file();
    long id = tree.idOf(file);
    Item directory = tree.enter(task.change().place());
    if (directory == null) {
      return Outcome.applied(id, Version.NONE);
    }
    Name name = tree.actualName(file, directory, task.change().place().name());
    Item victim = effects.child(directory, name);
    effects.changedName(directory, name);
    if (victim == null) {
      return Outcome.applied(id, Version.NONE);
    }
    if (!tree.is(victim, file)) {
      return Outcome.yielded(id, "another file has the name now");
    }
    tree.recall(victim);
    try (Held inDirectory = states.lock(directory);
        Held locked = states.lockFiles(victim, null)) {
      Creations.requireStill(directory, name, victim);
      if (!states.isExpected(victim, file)) {
        return Outcome.yielded(id, "someone else has changed the file");
      }
      effects.expectAbsent(directory, name);
      states.unlinking(victim, file, () -> At.remove(directory.fd(), name, victim.isDirectory()));
      effects.unlinked(victim);
      return Outcome.applied(id, states.versionOf(victim));
    } catch (FsException e) {
      if (!e.is(Errno.ENOTEMPTY, Errno.EEXIST)) {
        throw e;
      }
      return Outcome.yielded(id, "someone else has files in the directory");
    }
  }

  /** Renames or links. */
  Outcome move(Task task) {
    Change change = task.change();
    Item from = tree.enter(change.place());
    Name source =
        from == null
            ? change.place().name()
            : tree.actualName(change.file(), from, change.place().name());
    Item file = from == null ? null : effects.child(from, source);
    if (from == null || file == null || !tree.is(file, change.file())) {
      return withoutSource(task, from);
    }
    Item to = creations.enterOrMake(change.to(), task);
    tree.recall(file);
    effects.mention(from, source);
    Name wanted = change.to().name();
    for (int attempt = 0; ; attempt++) {
      Name name =
          attempt == 0
              ? tree.actualName(change.replaced(), to, wanted)
              : task.copies().of(wanted, attempt);
      Item there = effects.child(to, name);
      effects.mention(to, name);
      if (there != null && attempt == 0) {
        tree.recall(there);
      }
      try (Held inDirectories = states.lock(from, to);
          Held locked = states.lockFiles(file, there)) {
        Creations.requireStill(from, source, file);
        if (task.makesWay() && !states.isExpected(file, change.file())) {
          // As a save that keeps a backup. The new file must not take the name from newer content.
          return Outcome.yielded(file.id(), "someone else has changed the file");
        }
        if (there != null && there.id() == file.id()) {
          return moved(task, file, states.knownVersion(file, change.file()), to, name);
        }
        if (there == null || (attempt == 0 && mayReplace(change, file, there))) {
          Version version =
              states.keepingContent(
                  file,
                  change.file(),
                  AttrChange.KEEP_TIME,
                  () -> give(change, file, from, to, name, there));
          return moved(task, file, version, to, name);
        }
      } catch (FsException e) {
        if (e.is(Errno.EINVAL) && file.isDirectory()) {
          return Outcome.yielded(file.id(), "someone else has moved the target into the directory");
        }
        if (there == null || !e.is(Errno.ENOTEMPTY, Errno.EEXIST)) {
          throw e;
        }
      }
    }
  }

  private boolean mayReplace(Change change, Item file, Item there) {
    return change.kind() == Change.Kind.RENAME
        && file.isDirectory() == there.isDirectory()
        && (states.isExpected(there, change.replaced()) || Content.areSame(file, there));
  }

  private void give(Change change, Item file, Item from, Item to, Name name, @Nullable Item there) {
    Name source = file.path().last();
    if (change.kind() == Change.Kind.LINK) {
      At.link(file.fd(), to.fd(), name);
      return;
    }
    if (there == null) {
      renameToFreeName(from, source, to, name);
    } else {
      Creations.requireStill(to, name, there);
      states.unlinking(
          there, change.replaced(), () -> At.rename(from.fd(), source, to.fd(), name, 0));
      effects.unlinked(there);
    }
    effects.changedName(from, source);
    tree.export().moved(file.path(), to.path().child(name));
    if (file.isDirectory()) {
      tree.forgetPaths();
    }
  }

  private static void renameToFreeName(Item from, Name source, Item to, Name name) {
    try {
      At.rename(from.fd(), source, to.fd(), name, Posix.RENAME_NOREPLACE);
    } catch (FsException e) {
      // Some network filesystems do not know the flag.
      if (!e.is(Errno.EINVAL) || At.stat(to.fd(), name) != null) {
        throw e;
      }
      At.rename(from.fd(), source, to.fd(), name, 0);
    }
  }

  private Outcome moved(Task task, Item file, Version version, Item to, Name name) {
    effects.changedName(to, name);
    Name wanted = task.change().to().name();
    if (task.change().kind() == Change.Kind.RENAME) {
      return states.named(file.id(), version, to, name, wanted);
    }
    effects.changedInode(file, to.path().child(name));
    if (!name.equals(wanted)) {
      return states.named(file.id(), version, to, name, wanted);
    }
    states.left(file, version);
    return Outcome.applied(file.id(), version);
  }

  // A try that was cut short may have made this very move.
  private Outcome withoutSource(Task task, @Nullable Item from) {
    Change change = task.change();
    Item to = tree.enter(change.to());
    for (int attempt = 0; ; attempt++) {
      Name name = attempt == 0 ? change.to().name() : task.copies().of(change.to().name(), attempt);
      Item there = to == null ? null : effects.child(to, name);
      if (to == null || there == null) {
        break;
      }
      if (tree.is(there, change.file())) {
        if (from != null) {
          effects.changedName(from, change.place().name());
        }
        try (Held locked = states.lockFiles(there, null)) {
          return moved(task, there, states.knownVersion(there, change.file()), to, name);
        }
      }
    }
    Item file = tree.find(change.file(), change.place());
    if (file == null) {
      return Outcome.yielded(0, "someone else has removed the file");
    }
    effects.hold(file);
    if (!file.path().isRoot()) {
      effects.mention(tree.parentOf(file), file.path().last());
    }
    try (Held locked = states.lockFiles(file, null)) {
      return Outcome.yielded(file.id(), "someone else has moved the file")
          .withVersion(states.knownVersion(file, change.file()));
    }
  }
}
