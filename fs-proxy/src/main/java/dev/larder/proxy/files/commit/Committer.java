package dev.larder.proxy.files.commit;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.open.ContentLog;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.write.Draft;
import dev.larder.proxy.files.writeback.DelegatedDirectories;
import dev.larder.proxy.files.writeback.LinkState;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.journal.Changes;
import dev.larder.proxy.remote.Answer;
import dev.larder.proxy.remote.Remote;
import dev.larder.proxy.remote.Signals;
import java.util.List;
import java.util.function.Function;
import java.util.function.ObjLongConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes every change to the journal or to the server. It keeps a change from overtaking an earlier
 * or a refused one, tries again when the link's state has changed under it, and sees to it that a
 * request whose reply was lost applies once.
 */
public final class Committer implements ContentLog {
  /** One change's request, across its attempts. */
  private final class Exchange implements LocalChange.Server, Held {
    private final boolean isInDirectory;
    private Request.@Nullable Op op;

    /** Whether the request has left, so that the server may have applied it. */
    boolean hasLeft;

    Exchange(boolean isInDirectory) {
      this.isInDirectory = isInDirectory;
    }

    @Override
    public Answer<Reply.Changed> call(Function<Request.Op, Request<Reply.Changed>> request) {
      op = op != null ? op : remote.operations().begin();
      Request<Reply.Changed> made = request.apply(op);
      Supplier<Answer<Reply.Changed>> call =
          () -> remote.call(Request.Lane.CONTROL, made, () -> hasLeft = true);
      return isInDirectory ? DirEntry.inDirectory(call) : call.get();
    }

    @Override
    public void close() {
      if (op != null) {
        remote.operations().end(op);
      }
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(Committer.class);

  private final Parts parts;
  private final Remote remote;
  private final Overlay overlay;
  private final WriteBack writeBack;
  private final DelegatedDirectories directories;
  private final LoggedContent content;
  private final ContestedNames contested;

  public Committer(Parts parts) {
    this.parts = parts;
    remote = parts.remote();
    overlay = parts.overlay();
    writeBack = parts.writeBack();
    directories = writeBack.directories;
    contested = new ContestedNames(remote.clock());
    content = new LoggedContent(parts.inodes(), parts.views(), writeBack, this::isContested);
  }

  /** Makes a change of names or attributes. */
  public <T> T commit(LocalChange<T> change) {
    LocalChange.Scope scope = change.scope();
    scope.files().forEach(file -> noteMtime(file, contested::found));
    try (Exchange exchange = new Exchange(!scope.names().isEmpty())) {
      T result = writeBack.offline.attempt(state -> attempt(change, state, exchange));
      noteMtime(scope.subject(), contested::left);
      return result;
    }
  }

  private void noteMtime(@Nullable Inode file, ObjLongConsumer<DirEntry> note) {
    // An empty file may be new, and on its way to being saved.
    if (file != null && file.isFile() && writeBack.isRequested() && file.attr().size() > 0) {
      overlay.atOnce(
          () -> {
            DirEntry entry = parts.inodes().entryOf(file);
            if (entry != null) {
              note.accept(entry, file.shown(null).mtime());
            }
          });
    }
  }

  /** Whether its changes go straight to the server, although the mount has its directory. */
  private boolean isContested(DirEntry name) {
    return remote.isConnected() && contested.contains(name);
  }

  private <T> T attempt(LocalChange<T> change, LinkState state, Exchange exchange) {
    // Whether it is guarded shows only once the directories have been asked for.
    T result =
        switch (Route.choose(
            change.loggable(), change.isDeferrable(), directories.isActive(), state, true)) {
          case DEFER -> change.defer();
          case LOG -> prepare(change.scope()) ? log(change, exchange.hasLeft) : null;
          case SEND -> null;
        };
    if (result != null) {
      return result;
    }
    LocalChange.Scope scope = change.scope();
    awaitTurn(scope);
    if (scope.subject() != null) {
      parts.creates().send(scope.subject());
    }
    return change.send(exchange);
  }

  /** Gets room and the directories, and finds out where the names lead. It may ask the server. */
  private boolean prepare(LocalChange.Scope scope) {
    if (!writeBack.room.awaitForChange(scope.subject() == null && scope.victim() != null)) {
      return false;
    }
    for (DirEntry name : scope.names()) {
      Inode directory = name.directory();
      directories.acquire(directory);
      if ((overlay.refusalOf(name) == null && !directories.holds(directory)) || !lookUp(name)) {
        return false;
      }
    }
    scope.files().forEach(directories::prepare);
    return true;
  }

  private boolean lookUp(DirEntry name) {
    try {
      if (!overlay.covers(name)) {
        parts.inodes().lookUpOnServer(name);
      }
      return true;
    } catch (FsException e) {
      if (Remote.isUnanswered(e)) {
        throw e;
      }
      return false;
    }
  }

  private <T> @Nullable T log(LocalChange<T> change, boolean isInDoubt) {
    LocalChange.Scope scope = change.scope();
    Bases bases = Bases.of(parts, scope);
    return change.log(
        (view, decide) -> {
          try (Held subject = lockCommit(scope.subject());
              Held victim = lockCommit(scope.victim())) {
            return writeBack.recorder.record(
                view,
                time -> {
                  Route route =
                      Route.choose(
                          change.loggable(),
                          false,
                          true,
                          writeBack.offline.state(),
                          isGuarded(scope));
                  boolean hasPlace =
                      scope.names().stream().noneMatch(name -> name.directory().isRemoved());
                  Recorder.Decision decision =
                      route == Route.LOG && hasPlace ? decide.apply(time) : null;
                  if (decision == null) {
                    return null;
                  }
                  Recorder.Decision based = decision.from(bases.forChange(decision.change()));
                  return isInDoubt ? based.inDoubt() : based;
                });
          }
        });
  }

  static Held lockCommit(@Nullable Inode inode) {
    return inode == null ? () -> {} : Signals.lock(inode.commit);
  }

  private boolean isGuarded(LocalChange.Scope scope) {
    // A change of what has been refused waits behind that, so no other mount can miss it.
    return refusalOf(scope) != null
        || (scope.names().stream()
                .allMatch(name -> directories.holds(name.directory()) && !isContested(name))
            && scope.files().stream().allMatch(directories::covers));
  }

  /** Waits until the server has every earlier change. Throws if it has refused one that matters. */
  private void awaitTurn(LocalChange.Scope scope) {
    remote.awaitEarlierChanges();
    FsException refusal = refusalOf(scope);
    if (refusal == null && scope.victim() != null) {
      // To the server, a directory whose names it has refused looks empty.
      refusal = overlay.refusalIn(scope.victim()).orElse(null);
      refusal = refusal != null ? refusal : refusalOfSuccessor(scope.victim(), scope.names());
    }
    if (refusal != null) {
      throw refusal;
    }
  }

  /** The victim loses the last of these names, by a rename if there are two. */
  private @Nullable FsException refusalOfSuccessor(Inode victim, List<DirEntry> names) {
    if (!victim.isFile() || writeBack.journal.live() == 0) {
      return null;
    }
    Expected file = new Expected(victim.key(), Version.NONE);
    Place place = overlay.placeOf(names.get(names.size() - 1));
    return writeBack.journal.refusalOfSuccessor(
        names.size() == 1
            ? Changes.of(Change.Kind.REMOVE, file, victim.type, place, AttrChange.NONE, 0)
            : Changes.naming(
                Change.Kind.RENAME, Expected.NONE, victim.type, place, place, file, 0));
  }

  private @Nullable FsException refusalOf(LocalChange.Scope scope) {
    FsException refusal = null;
    for (DirEntry name : scope.names()) {
      refusal = refusal != null ? refusal : overlay.refusalOf(name);
    }
    for (Inode file : scope.files()) {
      refusal = refusal != null ? refusal : overlay.refusalOf(file);
    }
    return refusal;
  }

  @Override
  public void commit(View view, Draft changes, boolean isAwaited) {
    // An append merges with any other change.
    if (changes.appendedFrom() < 0) {
      noteMtime(view.inode, contested::found);
    }
    commitContent(view, changes, isAwaited);
    noteMtime(view.inode, contested::left);
  }

  private void commitContent(View view, Draft changes, boolean isAwaited) {
    writeBack.offline.attempt(
        state -> {
          FsException unlogged = null;
          try {
            if (content.log(view, changes, state, isAwaited)) {
              return true;
            }
          } catch (FsException e) {
            // The publish keeps the changes if it fails too.
            LOG.debug("cannot log a file's changes: {}", e.getMessage());
            unlogged = e;
          }
          try {
            view.send(changes, () -> awaitTurn(LocalChange.Scope.of(view.inode)));
            return true;
          } catch (FsException e) {
            throw unlogged != null && state.isLocal() && e.is(Errno.EHOSTDOWN) ? unlogged : e;
          }
        });
  }

  @Override
  public long largest() {
    return content.largest();
  }

  @Override
  public void requireRoom(View view, Draft changes) {
    content.requireRoom(view, changes);
  }

  @Override
  public boolean freeRoomIfOffline() {
    return writeBack.room.freeIfOffline();
  }
}
