package dev.larder.server.ops;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Threads;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Sqlite;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.Intent;
import dev.larder.server.archive.Archive;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.stage.StagedPatch;
import dev.larder.server.store.Growth;
import dev.larder.server.store.History;
import dev.larder.server.store.IntentLog;
import dev.larder.server.store.Receipts;
import dev.larder.server.store.Recovery;
import dev.larder.server.store.Versions;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Changes a file in place, which keeps its inode, links, owner and xattrs, and costs work in
 * proportion to the change. The order is what makes it atomic, also across a power loss:
 *
 * <ol>
 *   <li>sync the bytes that will be lost into the intents;
 *   <li>write and sync the file;
 *   <li>sync the receipt, which commits; without it, recovery puts the old bytes back.
 * </ol>
 */
public final class Overwriter {
  /** {@code isExact} is false if the file has someone else's bytes too, which the mount lacks. */
  public record Written(Version version, boolean isExact) {}

  private static final Logger LOG = LoggerFactory.getLogger(Overwriter.class);
  private static final int STAMP_TRIES = 2500;

  private final Export export;
  private final Archive archive;
  private final Versions versions;
  private final Receipts receipts;
  private final IntentLog intents;
  private final History history;
  private final Recovery recovery;

  public Overwriter(
      Export export,
      Archive archive,
      Versions versions,
      Receipts receipts,
      IntentLog intents,
      History history,
      Recovery recovery) {
    this.export = export;
    this.archive = archive;
    this.versions = versions;
    this.receipts = receipts;
    this.intents = intents;
    this.history = history;
    this.recovery = recovery;
  }

  /**
   * The caller holds the file's inode lock.
   *
   * @param append whether to put only the patch's additions at the file's end
   */
  public Written overwrite(
      Request.Op op,
      Item item,
      Fd content,
      Attr before,
      StagedPatch staged,
      AttrChange attrs,
      boolean append) {
    if (export.linksOf(item.id(), content.stat()) == 0) {
      throw new FsException(Errno.ESTALE, item.path() + " has just been deleted");
    }
    Request.Patch patch = staged.patch();
    long size = patch.size() + (append ? before.size() - patch.appendedFrom() : 0);
    Ranges changed = append ? new Ranges() : staged.touched();
    changed.add(Math.min(size, before.size()), Math.max(size, before.size()));
    Intent.Undo undo = new Intent.Undo(before, changed.within(0, before.size()), Posix.now());
    Ref file = new Ref(item.id(), item.path());
    boolean growsByAppending =
        append || (staged.isAppend() && patch.appendedFrom() == before.size());
    Stat after;
    boolean isExact;
    Archive.Overwrite archived =
        archive.overwriting(
            item,
            content,
            before,
            undo.saved(),
            () -> staged.read(0, (int) Math.min(size, Sqlite.HEADER_BYTES)));
    try {
      boolean isInState =
          intents.beginOverwrite(
              new Intent(op, Intent.Kind.OVERWRITES, file, Optional.of(undo)),
              growsByAppending ? growthOf(staged, before) : Growth.ofPatch(before.size(), size),
              content);
      if (!append) {
        patch(content, before.size(), staged, growsByAppending);
      }
      if (growsByAppending) {
        appendTo(item, content, staged);
      }
      after = stampAnew(item, content, before, attrs);
      archived.written(after, isInState ? intents.fileOf(item.id()) : null);
      content.sync();
      isExact = !append && after.size() == size;
      Reply.Outcome outcome = isExact ? Reply.Outcome.APPLIED : Reply.Outcome.APPENDED;
      receipts.write(op, outcome, item.id(), Versions.stamp(item.id(), after), true);
    } catch (RuntimeException | Error e) {
      LOG.warn("cannot publish {}: {}", item.path(), e.getMessage());
      try {
        recovery.abort(op, item, content);
        archived.failed();
      } catch (FsException again) {
        LOG.error("cannot restore {} yet, so it is withheld: {}", item.path(), again.getMessage());
      }
      throw e;
    }
    // If a direct writer has been at work too, it is not known which bytes have changed.
    Version version =
        after.size() == size
            ? versions.changed(item.id(), before.version(), after, changed)
            : versions.created(item.id(), after);

    history.keep(item.id(), before.version().stamp(), version.stamp(), intents.fileOf(item.id()));
    try {
      intents.end(item.id());
    } catch (FsException e) {
      LOG.warn("a journal file stays until the next use of {}: {}", item.path(), e.getMessage());
    }
    return new Written(version, isExact);
  }

  private static void patch(Fd content, long oldSize, StagedPatch staged, boolean upToAdditions) {
    Request.Patch patch = staged.patch();
    content.zero(patch.zeroed().within(0, Math.min(patch.size(), oldSize)));
    if (upToAdditions) {
      staged.writeStartTo(content);
    } else {
      staged.writeTo(content, 0, 0);
      content.truncate(patch.size());
    }
  }

  private static Growth.Note growthOf(StagedPatch staged, Attr before) {
    long start = staged.patch().appendedFrom();
    long length = staged.patch().size() - start;
    byte[] head = staged.read(start, (int) Math.min(length, Growth.HEAD_BYTES));
    return Growth.ofAppend(before.size(), head, length);
  }

  /** Puts the additions at the file's end, wherever a direct writer moves that meanwhile. */
  private void appendTo(Item item, Fd content, StagedPatch staged) {
    long done = staged.patch().appendedFrom();
    long end = staged.patch().size();
    List<Ranges.Range> pieces = new ArrayList<>();
    // Counted from its start, so that a small append is one write, which no other can split.
    for (Ranges.Range range : staged.additions().list()) {
      for (long at = range.start(); at < range.end(); at += Limits.CHUNK_BYTES) {
        pieces.add(new Ranges.Range(at, Math.min(range.end(), at + Limits.CHUNK_BYTES)));
      }
    }
    try (Growth growth = intents.openGrowth(item.id());
        Held appending = content.appending()) {
      for (Ranges.Range piece : pieces) {
        if (piece.start() > done) {
          growth.extend(content, piece.start() - done);
        }
        growth.append(content, staged.read(piece), piece.end() == end);
        done = piece.end();
      }
      if (end > done) {
        growth.extend(content, end - done);
      }
    }
  }

  // Two versions must never share a stamp, however coarse the disk's clock.
  private static Stat stampAnew(Item item, Fd content, Attr before, AttrChange attrs) {
    for (int tries = 0; tries < STAMP_TRIES; tries++) {
      FileAttributes.afterWriting(item, before, attrs);
      Stat after = content.stat();
      if (Versions.stamp(item.id(), after) != before.version().stamp()) {
        return after;
      }
      Threads.sleep(1);
      Inodes.chown(content, AttrChange.KEEP, AttrChange.KEEP);
    }
    throw new FsException(Errno.EIO, "the export's filesystem does not update ctime");
  }
}
