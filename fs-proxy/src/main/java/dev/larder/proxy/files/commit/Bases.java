package dev.larder.proxy.files.commit;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Digest;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Change;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.CopyDigests;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.remote.Signals;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * How the mount has the files of a change of names or attributes, just before it is logged. Each
 * gets its key only in {@link #forChange}, since a file may get its id meanwhile.
 */
record Bases(@Nullable Base subject, @Nullable Base victim) {
  /** It reads the files, so call it with no lock held. */
  static Bases of(Parts parts, LocalChange.Scope scope) {
    boolean isOffline = parts.overlay().isOffline();
    boolean moves = scope.subject() != null && !scope.names().isEmpty();
    // Removals and changes of attributes come by the thousand, and online they leave at once.
    long most = isOffline || moves ? CopyDigests.most(isOffline) : Blocks.SIZE;
    Inode subject = scope.subject();
    Inode victim = scope.victim();
    Base ofSubject = null;
    if (subject != null && subject.isOnServer() && moves) {
      boolean isCached = !subject.isFile() || parts.cache().peek(subject.id()) != null;
      ofSubject = isCached ? of(parts, subject, most) : null;
    } else if (subject != null && subject.isOnServer() && subject.isFile() && isOffline) {
      ofSubject = of(parts, subject, CopyDigests.most(false));
    }
    return new Bases(ofSubject, victim != null && victim.isFile() ? of(parts, victim, most) : null);
  }

  private static Base of(Parts parts, Inode inode, long most) {
    Attr attr = inode.attr();
    Known onServer = inode.isOnServer() ? parts.metadata().peek(inode.id()) : null;
    boolean isModeSure = onServer == null || onServer.attr().mode() == attr.mode();
    return new Base(
        0,
        inode.isFile() && attr.size() <= most ? digestOf(parts, inode, most) : Digest.NONE,
        isModeSure ? attr.mode() & Mode.PERMISSIONS : AttrChange.KEEP,
        inode.isFile() && attr.links() > 1);
  }

  // An open at this moment would find the copy in use, and ask the server for another.
  private static Digest digestOf(Parts parts, Inode file, long most) {
    try (Held opening = Signals.lock(file.opening)) {
      View view = parts.views().peekCurrent(file);
      if (view != null) {
        return CopyDigests.of(view.copy, most);
      }
      return file.isOnServer()
          ? ofCached(parts.cache(), file.id(), most, version -> true)
          : Digest.NONE;
    }
  }

  /** Of a version that the file had, or that the one with another id had before it; if cached. */
  static Digest digestOf(Parts parts, Inode file, long otherId, Version version) {
    long most = CopyDigests.most(false);
    try (Held opening = Signals.lock(file.opening)) {
      Digest own = ofCached(parts.cache(), file.id(), most, version::sameContent);
      return own.isKnown() || otherId == file.id()
          ? own
          : ofCached(parts.cache(), otherId, most, version::sameContent);
    }
  }

  private static Digest ofCached(FileCache cache, long id, long most, Predicate<Version> isWanted) {
    Copy copy = cache.acquire(id);
    if (copy == null) {
      return Digest.NONE;
    }
    try {
      return isWanted.test(copy.version()) ? CopyDigests.of(copy, most) : Digest.NONE;
    } finally {
      cache.release(copy, false);
    }
  }

  List<Base> forChange(Change change) {
    List<Base> bases = new ArrayList<>(2);
    if (subject != null) {
      bases.add(subject.withKey(change.file().key()));
    }
    if (victim != null) {
      bases.add(victim.withKey(change.victim().key()));
    }
    return bases;
  }
}
