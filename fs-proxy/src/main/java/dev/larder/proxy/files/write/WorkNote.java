package dev.larder.proxy.files.write;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.Note;
import dev.larder.proxy.files.inode.ViewState;
import java.io.ByteArrayOutputStream;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Keeps the {@link Note} beside a draft's copy up to date. Guarded by the view's change lock. */
final class WorkNote {
  private static final Logger LOG = LoggerFactory.getLogger(WorkNote.class);
  private static final String NEVER_CLOSED = "the mount ended before the file was closed";
  private static final byte[] NOTHING = {};

  /** The note has little room in the cache's budget. */
  private static final int MOST_RANGES = 200;

  private final FileCache cache;
  private final ViewState view;
  private final Supplier<Ref> ref;
  private volatile long changedAt = Posix.now();
  private @Nullable Ranges notedAbsent;

  WorkNote(FileCache cache, ViewState view, Supplier<Ref> ref) {
    this.cache = cache;
    this.view = view;
    this.ref = ref;
  }

  long changedAt() {
    return changedAt;
  }

  /** Returns the time of the change. */
  long touch() {
    changedAt = Posix.now();
    return changedAt;
  }

  /** Rewrites the note if it does not exist, or calls some of these bytes absent. */
  void changed(long start, long end) {
    if (notedAbsent == null
        || !notedAbsent.within(start / Blocks.SIZE, Blocks.count(end)).isEmpty()) {
      rewrite();
    }
  }

  void rewrite() {
    write(NEVER_CLOSED, Optional.empty(), NOTHING, false);
  }

  /**
   * Call it before the copy gives up these blocks, or a kill would leave holes that pass for
   * content. They are {@code spilled} if they are not as in the base.
   */
  void losing(Ranges blocks, boolean spilled) {
    Copy copy = view.copy;
    Ranges absent = copy.absent().addAll(blocks);
    write(absent, spilled || copy.hasSpilled(), NEVER_CLOSED, Optional.empty(), NOTHING, false);
  }

  /** Lets the next process finish this publish. Without the plan the work is only kept. */
  void publishing(Note.Publish plan, Optional<Attr> shown) {
    boolean fits = plan.written().rangeCount() + plan.zeroed().rangeCount() <= MOST_RANGES;
    try {
      write(
          "the mount ended while the file was being published",
          fits ? Optional.of(plan) : Optional.empty(),
          shown.map(attr -> Sealed.seal(new ShownNote(plan.op(), attr))).orElse(NOTHING),
          false);
    } catch (FsException e) {
      LOG.debug("publishing without a note: {}", e.getMessage());
    }
  }

  /** Makes the work durable for {@code larder recover}. */
  void keep(String reason) {
    try {
      view.copy.sync();
      write(reason, Optional.empty(), NOTHING, true);
    } catch (FsException e) {
      LOG.warn("cannot secure the unsent work for {}: {}", ref.get().path(), e.getMessage());
    }
  }

  private void write(
      String reason, Optional<Note.Publish> publish, byte[] trailer, boolean durable) {
    write(view.copy.absent(), view.copy.hasSpilled(), reason, publish, trailer, durable);
  }

  private void write(
      Ranges absent,
      boolean spilled,
      String reason,
      Optional<Note.Publish> publish,
      byte[] trailer,
      boolean durable) {
    Copy copy = view.copy;
    if (cache.isEnabled()) {
      Note note = new Note(ref.get(), view.base(), absent, spilled, changedAt, reason, publish);

      ByteArrayOutputStream bytes = new ByteArrayOutputStream();
      bytes.writeBytes(Sealed.seal(note));
      bytes.writeBytes(trailer);
      bytes.writeBytes(Sealed.seal(new NoteOwner(copy.id())));
      if (durable) {
        cache.notes.writeDurably(copy.id(), bytes.toByteArray());
      } else if (notedAbsent == null) {
        cache.notes.create(copy.id(), bytes.toByteArray());
      } else {
        cache.notes.write(copy.id(), bytes.toByteArray());
      }
    }
    notedAbsent = absent;
  }
}
