package dev.larder.proxy.files;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.files.write.NoteOwner;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;

/** The unpublished files in a cache directory, as far as it alone tells of them. */
public final class WorkFiles {
  private final CacheDir directory;

  public WorkFiles(CacheDir directory) {
    this.directory = directory;
  }

  /** The oldest first. */
  public List<KeptWork.Item> describe(List<Long> ids) {
    List<KeptWork.Item> items = new ArrayList<>();
    for (long id : ids) {
      Disk.stat(directory.work(id)).ifPresent(stat -> items.add(describe(id, stat)));
    }
    items.sort(Comparator.comparingLong(KeptWork.Item::time));
    return items;
  }

  private KeptWork.Item describe(long id, Stat stat) {
    Note note = noteOf(id).orElse(null);
    if (note == null) {
      RemotePath unknown = RemotePath.ROOT.child(Name.of("unnamed-" + Disk.nameOf(id)));
      return new KeptWork.Item(
          id,
          unknown,
          stat.size(),
          stat.mtime(),
          "its name was lost from the cache, and so was any record of gaps",
          false);
    }
    String gaps =
        note.spilled()
            ? "; incomplete: parts that did not fit the cache or were copied on the server are lost"
            : note.absent().isEmpty() ? "" : "; its unchanged parts come from the server's file";
    return new KeptWork.Item(
        id, note.file().path(), stat.size(), note.time(), note.reason() + gaps, gaps.isEmpty());
  }

  /** Writes what is here to an empty file. Returns the blocks that are not. */
  public Ranges export(long id, Fd target) {
    try (Fd work = Fd.open(directory.work(id), Posix.O_RDONLY)) {
      long size = work.stat().size();
      Ranges absent =
          noteOf(id).map(Note::absent).orElse(new Ranges()).within(0, Blocks.count(size));
      target.truncate(size);
      work.copyTo(
          target, work.dataWithin(Ranges.of(0, size)).removeAll(Blocks.bytesOf(absent, size)), 0);
      return absent;
    }
  }

  Optional<Note> noteOf(long id) {
    return NoteOwner.noteOf(directory, id);
  }
}
