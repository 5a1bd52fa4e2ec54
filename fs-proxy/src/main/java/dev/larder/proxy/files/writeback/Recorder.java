package dev.larder.proxy.files.writeback;

import dev.larder.protocol.Attr;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.files.inode.Edit;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Logged;
import dev.larder.proxy.journal.Payload;
import dev.larder.proxy.journal.Sender;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Answer;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;

/** Logs a change together with its part of the overlay, and ends both with the server's answer. */
final class Recorder implements Sender.Listener {
  /**
   * A change that can be logged.
   *
   * @param victim the file that it removes or replaces
   * @param show makes programs see it
   */
  record Decision(Change change, @Nullable Inode victim, Consumer<Edit> show) {
    Decision(Change change, Consumer<Edit> show) {
      this(change, null, show);
    }
  }

  /** The view whose content a change has. It stays open until the server has that. */
  record Content(View view, @Nullable Payload payload, long bytes) {}

  private final class Effect implements Logged.Effect {
    final long key;
    final Edit edit;
    final @Nullable View view;
    boolean isMove;

    Effect(long key, Edit edit, @Nullable View view) {
      this.key = key;
      this.edit = edit;
      this.view = view;
    }

    @Override
    public void refused(FsException cause) {
      overlay.atOnce(() -> edit.refused(cause));
      endMove();
    }

    @Override
    public void end() {
      Version version = view == null ? null : edit.finalVersion();
      if (view != null && version != null) {
        view.settled(version);
      }
      overlay.atOnce(edit::end);
      endMove();
      if (view != null) {
        views.releaseLater(view);
      }
    }

    private void endMove() {
      barrier.moves.addAndGet(isMove ? -1 : 0);
      isMove = false;
    }
  }

  private final Journal journal;
  private final Overlay overlay;
  private final Metadata metadata;
  private final Views views;
  private final Directories directories;
  private final Barrier barrier;
  private final OfflineMode offline;

  /** Hears of files whose changes have gone to a conflict copy. */
  volatile Consumer<Set<Long>> whenSetAside = keys -> {};

  Recorder(
      Journal journal,
      Overlay overlay,
      Metadata metadata,
      Views views,
      Directories directories,
      Barrier barrier,
      OfflineMode offline) {
    this.offline = offline;
    this.journal = journal;
    this.overlay = overlay;
    this.metadata = metadata;
    this.views = views;
    this.directories = directories;
    this.barrier = barrier;
  }

  /** Waits until the journal has room. Returns false if refused changes take it up. */
  boolean awaitRoom(long bytes) {
    if (offline.isOn()) {
      if (bytes > 0) {
        offline.requireRoom(bytes);
      }
      return true;
    }
    long blocker = journal.blocker(bytes);
    if (blocker == 0) {
      return true;
    }
    barrier.await(blocker);
    return journal.blocker(bytes) == 0 || !journal.isDrained();
  }

  /**
   * Returns false, with nothing done, if there is no room or {@code decide} returns null. That runs
   * under the journal's lock, and is given the time.
   */
  boolean record(@Nullable Content content, LongFunction<@Nullable Decision> decide) {
    synchronized (journal.lock) {
      long time = Posix.now();
      Decision decision = decide.apply(time);
      if (decision == null) {
        return false;
      }
      Inode victim = decision.victim;
      Effect effect = effectOf(decision.change, time, content == null ? null : content.view);
      if (!journal.append(
          decision.change,
          victim != null && (victim.isDirectory() || victim.attr().links() <= 1),
          content == null ? null : content.payload,
          content == null ? 0 : content.bytes,
          effect)) {
        return noRoom();
      }
      begin(effect, decision.change, decision.show);
      return true;
    }
  }

  /** Returns false, so that the call goes to the server; or throws if there is none. */
  boolean noRoom() {
    if (offline.isOn()) {
      throw OfflineMode.full();
    }
    return false;
  }

  /** Shows an entry of an earlier process. The caller holds the journal's lock. */
  void restore(Logged entry, @Nullable View view, Consumer<Edit> show) {
    Effect effect = effectOf(entry.change, entry.change.time(), view);
    journal.show(entry, effect, view == null ? 0 : view.copy.storedBytes());
    begin(effect, entry.change, show);
  }

  private Effect effectOf(Change change, long time, @Nullable View view) {
    return new Effect(change.file().key(), overlay.newEdit(time), view);
  }

  private void begin(Effect effect, Change change, Consumer<Edit> show) {
    if (effect.view != null) {
      views.retain(effect.view);
    }
    effect.isMove = change.to().directory() != 0 && !Change.isLocalKey(change.file().key());
    barrier.moves.addAndGet(effect.isMove ? 1 : 0);
    overlay.atOnce(() -> show.accept(effect.edit));
  }

  @Override
  public Optional<Attr> lastAt(long directory, Name name) {
    return Optional.ofNullable(metadata.peek(metadata.peekEntry(directory, name))).map(Known::attr);
  }

  @Override
  public void setAside(Set<Long> keys) {
    whenSetAside.accept(keys);
  }

  @Override
  public void answered(List<Logged> entries, Answer<Reply.Applied> answer) {
    Reply.Applied reply = answer.reply();
    Map<Long, Inode> subjects = new HashMap<>();
    for (Logged entry : entries) {
      for (Logged.Effect each : entry.effects()) {
        Effect effect = (Effect) each;
        subjects.put(effect.key, effect.edit.subject());
        if (!entry.isRefused()) {
          effect.edit.setApplied();
        }
      }
    }
    metadata.completeListings(reply.delegated(), reply.facts(), answer.sequence());
    directories.granted(reply.delegated(), answer.sequence());
    Map<Long, Attr> attrs = new HashMap<>();
    reply.facts().attrs().forEach(attr -> attrs.put(attr.id(), attr));
    for (Reply.Settled file : reply.files()) {
      Inode inode = subjects.get(file.key());
      if (inode != null) {
        if (offline.isAllowed() && inode.isDirectory() && inode.isLocalOnly() && file.id() != 0) {
          // Its listing, without a lease, keeps it usable if the link drops again.
          metadata.startEmpty(file.id(), 0);
        }
        overlay.settled(inode, file, attrs.get(file.id()));
      } else if (journal.canonical(file.key()) == file.key()) {
        // Else an earlier batch has made the file, and this id may be that of a conflict copy.
        overlay.settledEarlier(file);
      }
    }
  }
}
