package dev.larder.proxy.files.writeback;

import dev.larder.protocol.Attr;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Base;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.files.inode.Edit;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.inode.Overlay;
import dev.larder.proxy.files.open.View;
import dev.larder.proxy.files.open.Views;
import dev.larder.proxy.journal.InDoubt;
import dev.larder.proxy.journal.Journal;
import dev.larder.proxy.journal.Logged;
import dev.larder.proxy.journal.Payload;
import dev.larder.proxy.journal.Sender;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Answer;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.LongFunction;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Logs a change together with its part of the overlay, and ends both with the server's answer. */
public final class Recorder implements Sender.Listener {
  /**
   * A change that can be logged.
   *
   * @param victim the file that it removes or replaces
   * @param show makes programs see it
   */
  public record Decision(
      Change change, List<Base> bases, @Nullable Inode victim, Consumer<Edit> show) {
    public Decision(Change change, @Nullable Inode victim, Consumer<Edit> show) {
      this(change, List.of(), victim, show);
    }

    public Decision(Change change, Consumer<Edit> show) {
      this(change, null, show);
    }

    /** For a change that the server may have made already. */
    public Decision inDoubt() {
      return new Decision(InDoubt.mark(change), bases, victim, show);
    }

    public Decision from(List<Base> known) {
      return new Decision(change, known, victim, show);
    }
  }

  /** The view whose content a change has. It stays open until the server has that. */
  public record Content(View view, @Nullable Payload payload, long bytes) {}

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
  private final DelegatedDirectories directories;
  private final Barrier barrier;
  private final OfflineMode offline;
  private final JournalRoom room;

  /** Hears of files whose changes have gone to a conflict copy. */
  volatile Consumer<Set<Long>> whenSetAside = keys -> {};

  Recorder(
      Journal journal,
      Overlay overlay,
      Metadata metadata,
      Views views,
      DelegatedDirectories directories,
      Barrier barrier,
      OfflineMode offline,
      JournalRoom room) {
    this.room = room;
    this.offline = offline;
    this.journal = journal;
    this.overlay = overlay;
    this.metadata = metadata;
    this.views = views;
    this.directories = directories;
    this.barrier = barrier;
  }

  /**
   * Returns false, with nothing done, if there is no room or {@code decide} returns null. That runs
   * under the journal's lock, and is given the time.
   */
  public boolean record(@Nullable Content content, LongFunction<@Nullable Decision> decide) {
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
          decision.bases,
          victim != null && (victim.isDirectory() || victim.attr().links() <= 1),
          content == null ? null : content.payload,
          content == null ? 0 : content.bytes,
          effect)) {
        return room.noRoom();
      }
      begin(effect, decision.change, decision.show);
      return true;
    }
  }

  /** Shows an entry of an earlier process. */
  void restore(Logged entry, @Nullable View view, Consumer<Edit> show) {
    assert Thread.holdsLock(journal.lock);
    Effect effect = effectOf(entry.change, entry.change.time(), view);
    journal.show(entry, effect, view == null ? 0 : view.copy.storedBytes());
    begin(effect, entry.change, show);
  }

  /** The directories that an entry concerns; none if programs do not see it. */
  List<Inode> directoriesOf(Logged entry) {
    List<Inode> all = new ArrayList<>();
    overlay.atOnce(
        () -> entry.effects().forEach(each -> all.addAll(((Effect) each).edit.directories())));
    return all;
  }

  private Effect effectOf(Change change, long time, @Nullable View view) {
    return new Effect(change.file().key(), overlay.newEdit(time), view);
  }

  private void begin(Effect effect, Change change, Consumer<Edit> show) {
    if (effect.view != null) {
      views.retain(effect.view);
    }
    effect.isMove = change.isMove() && !Change.isLocalKey(change.file().key());
    barrier.moves.addAndGet(effect.isMove ? 1 : 0);
    overlay.atOnce(() -> show.accept(effect.edit));
  }

  @Override
  public Optional<Attr> lastAt(long directory, Name name) {
    return Optional.ofNullable(metadata.peek(metadata.peekEntry(directory, name))).map(Known::attr);
  }

  @Override
  public Optional<Attr> lastAttr(long id) {
    return Optional.ofNullable(metadata.peek(id)).map(Known::attr);
  }

  @Override
  public Optional<byte[]> lastTarget(long id) {
    return metadata.extras().lastTarget(id);
  }

  @Override
  public Map<Name, Long> lastNames(long directory) {
    return metadata.peekListing(directory).stream()
        .collect(Collectors.toMap(Listed::name, Listed::id));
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
    Set<Long> partlyTold =
        offline.isAllowed() ? directoriesWithUntoldNames(entries, reply) : Set.of();
    Map<Long, Attr> attrs = new HashMap<>();
    reply.facts().attrs().forEach(attr -> attrs.put(attr.id(), attr));
    for (Reply.Settled file : reply.files()) {
      Inode inode = subjects.get(file.key());
      if (inode != null) {
        if (offline.isAllowed()
            && inode.isDirectory()
            && inode.isLocalOnly()
            && file.id() != 0
            && !partlyTold.contains(file.key())) {
          // Its listing, without a lease, keeps it usable if the link drops again.
          metadata.startEmpty(file.id(), 0);
        }
        overlay.settled(inode, file, attrs.get(file.id()));
      } else if (journal.canonical(file.key()) == file.key()) {
        // A key that has an id already is left alone, since this id may be a conflict copy's.
        overlay.settledEarlier(file);
      }
    }
  }

  /** The keys of new directories that have a name of which the reply says nothing. */
  private static Set<Long> directoriesWithUntoldNames(List<Logged> entries, Reply.Applied reply) {
    Map<Long, Long> ids = new HashMap<>();
    reply.files().forEach(file -> ids.put(file.key(), file.id()));
    Set<Map.Entry<Long, Name>> told = new HashSet<>();
    reply.facts().entries().forEach(entry -> told.add(Map.entry(entry.directory(), entry.name())));
    Set<Long> untold = new HashSet<>();
    for (Logged entry : entries) {
      Place place = entry.change.newPlace();
      Long id = ids.get(place.directory());
      // An older server that is restarted in a batch leaves some out.
      if (id != null
          && ids.containsKey(entry.key())
          && !entry.isRefused()
          && isLastName(entry, entries)
          && !told.contains(Map.entry(id, place.name()))) {
        untold.add(place.directory());
      }
    }
    return untold;
  }

  // The server never hears of a name that was merged away.
  private static boolean isLastName(Logged entry, List<Logged> entries) {
    int next = entries.indexOf(entry) + 1;
    return next == entries.size() || entries.get(next).key() != entry.key();
  }
}
