package dev.larder.server.store;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Held;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Request;
import dev.larder.server.Intent;
import dev.larder.server.export.Export;
import dev.larder.server.export.FileAttributes;
import dev.larder.server.export.Item;
import dev.larder.server.session.SessionRegistry;
import dev.larder.server.support.Closer;
import dev.larder.server.support.ManualClock;
import dev.larder.server.support.StateDir;
import java.nio.file.Path;
import java.util.Optional;

/** An export and the store over it, as one server has them. A second one is a restart. */
public final class TestStore implements Held {
  public final ManualClock clock = new ManualClock();
  public final Path directory;
  public final Export export;
  public final SessionRegistry registry;
  public final Versions versions;
  public final InodeLocks inodeLocks;
  public final StateDir state;
  final Receipts receipts;
  final IntentLog intents;
  final History history;
  final Conflicts conflicts;
  final Recovery recovery;
  private final Closer opened = new Closer();

  public TestStore(Path scratch) {
    this(scratch, "state");
  }

  TestStore(Path scratch, String stateName) {
    directory = scratch.resolve("export");
    Disk.createDirectories(directory);
    export = opened.add(new Export(directory));
    state = opened.add(new StateDir(scratch.resolve(stateName), false));
    registry = opened.add(new SessionRegistry(state, false, clock));
    receipts = new Receipts(state);
    intents = new IntentLog(state, false, receipts, state.spareFiles());
    history = new History(state, null, registry);
    versions = new Versions(history);
    conflicts = new Conflicts(state);
    RestoredVersions restored = new RestoredVersions(state, versions, history);
    OwnerAccess access = new OwnerAccess(state, export, versions, restored);
    recovery = new Recovery(export, intents, receipts, history, restored, access, conflicts);
    inodeLocks = new InodeLocks(null, recovery);
  }

  /** What has this path. It is closed with the store. */
  public Item item(String path) {
    return opened.add(export.open(new Ref(0, RemotePath.of(path.getBytes(UTF_8)))));
  }

  Item write(String path, String content) {
    Disk.replace(directory.resolve(path), content.getBytes(UTF_8), false);
    return item(path);
  }

  /** The steps of a publish up to its receipt, recorded under this id. Returns the old version. */
  Version overwrite(Request.Op op, Item item, long id, long offset, String text) {
    try (Fd content = item.open(Posix.O_RDWR)) {
      Stat stat = content.stat();
      Attr before = FileAttributes.of(item, stat, versions.of(item.id(), stat), false);
      Ranges lost = Ranges.of(offset, offset + text.length()).within(0, stat.size());
      Intent.Undo undo = new Intent.Undo(before, lost, Posix.now());
      intents.beginOverwrite(
          new Intent(op, Intent.Kind.OVERWRITES, new Ref(id, item.path()), Optional.of(undo)),
          Growth.ofPatch(stat.size(), Math.max(stat.size(), offset + text.length())),
          content);
      content.write(offset, text.getBytes(UTF_8));
      Inodes.setTimes(content, AttrChange.KEEP_TIME, Posix.now());
      return before.version();
    }
  }

  /** Begins a publish that will append these pieces, and returns what it appends them through. */
  Growth beginAppend(Request.Op op, Item item, Fd content, String... pieces) {
    Stat stat = content.stat();
    Attr before = FileAttributes.of(item, stat, versions.of(item.id(), stat), false);
    Intent.Undo undo = new Intent.Undo(before, new Ranges(), Posix.now());
    Ref file = new Ref(item.id(), item.path());
    intents.beginOverwrite(
        new Intent(op, Intent.Kind.OVERWRITES, file, Optional.of(undo)),
        Growth.ofAppend(stat.size(), pieces[0].getBytes(UTF_8), String.join("", pieces).length()),
        content);
    return opened.add(intents.openGrowth(item.id()));
  }

  @Override
  public void close() {
    opened.close();
  }
}
