package dev.larder.proxy.files.open;

import com.github.benmanes.caffeine.cache.Caffeine;
import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import java.util.function.ToLongFunction;

/**
 * Has the server confirm what leases say of names, for {@code --validate always}. It asks by path,
 * since a request by id follows a file that the host has moved away. Where the path leads
 * elsewhere, the notices are on their way: it waits for them, and has the kernel walk the path
 * again.
 */
public final class NameChecks {
  private final Remote remote;
  private final Metadata metadata;
  private final InodeTable inodes;

  /** By thread, the lookup that it is to repeat. The kernel repeats a call only once. */
  private final Map<Integer, DirEntry> refused =
      Caffeine.newBuilder()
          .maximumSize(1024)
          .executor(Runnable::run)
          .<Integer, DirEntry>build()
          .asMap();

  public NameChecks(Remote remote, Metadata metadata, InodeTable inodes) {
    this.remote = remote;
    this.metadata = metadata;
    this.inodes = inodes;
  }

  /** Makes a request about a file that is being opened. Throws ESTALE if it has lost its path. */
  <T> T askByPath(Inode file, Function<Ref, T> request, ToLongFunction<T> idOf) {
    try {
      T answer = request.apply(pathOf(file));
      if (idOf.applyAsLong(answer) == file.id()) {
        return answer;
      }
    } catch (FsException e) {
      // The second try goes by id, and meets any error that is the file's own.
      if (Remote.isUnanswered(e)) {
        throw e;
      }
    }
    remote.catchUp();
    throw new FsException(Errno.ESTALE, "the name has another file now");
  }

  /** Looks a name up, and asks if it seems absent. Throws ESTALE if its directory was replaced. */
  public <T> Optional<T> find(int thread, DirEntry entry, Function<DirEntry, Optional<T>> lookUp) {
    try {
      Optional<T> found = lookUp.apply(entry);
      if (found.isPresent()) {
        return found;
      }
    } catch (FsException e) {
      // The directory is gone, and another may have its path.
      if (!e.is(Errno.ENOENT)) {
        throw e;
      }
    }
    confirmAbsent(thread, entry);
    return lookUp.apply(entry);
  }

  private void confirmAbsent(int thread, DirEntry entry) {
    Inode directory = entry.directory();
    boolean isRepeat = entry.equals(refused.remove(thread));
    if (inodes.overlay.covers(entry) || !directory.isOnServer()) {
      return;
    }
    Facts facts = metadata.orOffline(Facts.NONE, () -> lookUpByPath(entry));
    if (facts.attr(directory.id()).isPresent() || metadata.isOffline()) {
      return;
    }
    remote.catchUp();
    if (!isRepeat && facts.entries().stream().anyMatch(found -> found.id() != 0)) {
      refused.put(thread, entry);
      throw new FsException(Errno.ESTALE, "the path has another directory now");
    }
  }

  private Facts lookUpByPath(DirEntry entry) {
    try {
      return remote
          .call(new Request.Lookup(pathOf(entry.directory()), entry.name(), false))
          .reply()
          .facts();
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      return Facts.NONE;
    }
  }

  /** Returns when the known listing has every name that the host has made so far. */
  public void confirmListing(Inode directory) {
    if (metadata.isListed(directory.id()) && !metadata.isOffline()) {
      remote.catchUp();
    }
  }

  private Ref pathOf(Inode inode) {
    return new Ref(0, inodes.ref(inode).path());
  }
}
