package dev.larder.proxy.files.open;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.Counters;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.files.ahead.SmallFiles;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.read.Download;
import dev.larder.proxy.files.read.Downloads;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import java.util.Optional;
import java.util.function.Function;
import java.util.function.ToLongFunction;
import org.jspecify.annotations.Nullable;

/** Finds the view of a file's newest version, or makes it from the cache and the server. */
public final class ViewOpener {
  /** What an open is about to do with the content. */
  public enum Purpose {
    READ,
    WRITE,
    /** Throw it away. */
    REPLACE
  }

  private final Views views;
  private final InodeTable inodes;
  private final Metadata metadata;
  private final Remote remote;
  private final FileCache cache;
  private final Downloads downloads;
  private final SmallFiles smallFiles;
  private final Counters counters;
  private final Options options;
  private final NameChecks names;

  public ViewOpener(
      Views views,
      InodeTable inodes,
      Metadata metadata,
      Remote remote,
      FileCache cache,
      Downloads downloads,
      SmallFiles smallFiles,
      Counters counters,
      Options options) {
    this.views = views;
    this.inodes = inodes;
    this.metadata = metadata;
    this.remote = remote;
    this.cache = cache;
    this.downloads = downloads;
    this.smallFiles = smallFiles;
    this.counters = counters;
    this.options = options;
    names = new NameChecks(remote, metadata, inodes);
  }

  /** A view of the newest version. The caller must release it. */
  public View acquire(Inode inode, Purpose purpose) {
    return acquire(inode, purpose, false, false);
  }

  /**
   * A view for a program's open.
   *
   * @param isChecked whether the server has described the file during this very open
   * @param mayRetry whether an ESTALE has the kernel look the name up again
   */
  public View acquire(Inode inode, Purpose purpose, boolean isChecked, boolean mayRetry) {
    boolean byPath = mayRetry && options.validateAlways() && !inode.hasLoggedChanges();
    assert inode.opening.isHeldByCurrentThread();
    boolean isPrivate = options.isolate() && purpose != Purpose.READ;
    if (inode.hasLoggedChanges()
        && (inodes.overlay.lacksContent(inode) || views.count(inode) > 0)
        && views.peekCurrent(inode) == null) {
      // No sound view has the logged content, so that must come from the server.
      remote.awaitEarlierChanges();
    }
    Known known =
        isChecked && !options.validateAlways() ? metadata.peek(inode.id()) : trusted(inode);
    boolean asked = false;
    if (known == null && views.peekCurrent(inode) != null) {
      known = ask(inode, byPath, metadata::fetchAttr, found -> found.attr().id());
      asked = true;
    }
    View current = isPrivate ? null : views.retainCurrent(inode);
    if (current != null) {
      count(purpose, true, current.copy.size());
      remote.recentFiles.note(current.copy.size(), current::ref);
      return current;
    }
    if (!inode.isOnServer()) {
      throw new FsException(Errno.ESTALE, "the file is gone, but its name may not be");
    }
    smallFiles.await(inode.id());
    if (views.count(inode) > 0 && metadata.isOffline()) {
      // Changes that could not be published may have taken the cached copy.
      views.forEach(inode, View::restoreBase);
    }
    boolean firm =
        known != null
            && !(known.attr().version().isProvisional() && (asked || remote.isConnected()));
    View view = views.register(open(inode, firm ? known : null, purpose, isPrivate, byPath));
    remote.recentFiles.note(view.copy.size(), view::ref);
    return view;
  }

  private <T> T ask(Inode inode, boolean byPath, Function<Ref, T> request, ToLongFunction<T> idOf) {
    return byPath ? names.askByPath(inode, request, idOf) : request.apply(inodes.ref(inode));
  }

  /** The view of a file that has just been created. The caller must release it. */
  public View ofNewFile(Inode inode, Known known) {
    Copy copy = cache.create(inode.id());
    copy.advance(known.attr(), Optional.empty(), new Ranges());
    return views.register(views.create(inode, copy, known, options.isolate()));
  }

  // The attributes, if an open may go by them without asking.
  private @Nullable Known trusted(Inode inode) {
    if (!inode.isOnServer()) {
      return inodes.attrOf(inode);
    }
    Known known = metadata.peek(inode.id());
    boolean leased = known != null && known.validMillis() > 0 && !options.validateAlways();
    return leased || (known != null && metadata.isOffline()) ? known : null;
  }

  private View open(
      Inode inode, @Nullable Known known, Purpose purpose, boolean isPrivate, boolean byPath) {
    Copy old = cache.acquire(inode.id());
    boolean reusable = old != null && cache.isSoleUser(old) && !old.isWork();
    Copy copy = old != null && reusable ? old : cache.create(inode.id());
    try {
      if (known != null) {
        boolean cached =
            reusable && copy.isComplete() && copy.version().sameContent(known.attr().version());
        if (cached || known.attr().size() == 0 || purpose == Purpose.REPLACE) {
          if (!cached) {
            copy.advance(known.attr(), Optional.empty(), new Ranges());
          }
          count(purpose, true, known.attr().size());
          View view = views.create(inode, copy, known, isPrivate);
          releaseUnless(old, copy);
          return view;
        }
      }
      long hold = downloads.newHold();
      Version have = old == null ? Version.NONE : old.version();
      Function<Ref, Answer<Reply.Opened>> request =
          ref -> {
            Answer<Reply.Opened> found =
                downloads.open(
                    ref, hold, have, reusable && copy.isComplete(), purpose == Purpose.READ);
            if (byPath && found.reply().attr().id() != inode.id()) {
              remote.tell(new Request.Release(hold));
            }
            return found;
          };
      Answer<Reply.Opened> answer = ask(inode, byPath, request, found -> found.reply().attr().id());
      Reply.Opened opened = answer.reply();
      copy.advance(opened.attr(), reusable ? opened.changed() : Optional.empty(), opened.holes());
      count(purpose, reusable && copy.isComplete(), opened.attr().size());
      Download.Donor donor =
          old == null || reusable
              ? null
              : new Download.Donor(old, have, opened.changed().map(Blocks::touching));
      View view =
          views.create(inode, copy, new Known(opened.attr(), answer.sequence(), 0), isPrivate);
      view.fetchFrom(opened, hold, donor);
      return view;
    } catch (RuntimeException e) {
      releaseUnless(old, copy);
      cache.release(copy, false);
      throw e;
    }
  }

  private void releaseUnless(@Nullable Copy copy, Copy kept) {
    if (copy != null && !copy.equals(kept)) {
      cache.release(copy, false);
    }
  }

  private void count(Purpose purpose, boolean hit, long bytes) {
    if (purpose != Purpose.REPLACE) {
      (hit ? counters.hits : counters.misses).increment();
      counters.bytesSaved.add(hit ? bytes : 0);
    }
  }
}
