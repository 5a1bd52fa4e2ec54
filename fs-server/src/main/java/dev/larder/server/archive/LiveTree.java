package dev.larder.server.archive;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Inodes;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;

/** The export as it is now. It looks at each name once, when that is first asked for. */
public final class LiveTree implements Held {
  final String top;
  final PastFile root;

  /** All but directories, so that the names of one file lead to one object. */
  final Map<Long, PastFile> byId = new HashMap<>();

  private final Export export;
  private final LongConsumer recall;
  private @Nullable Item lastDirectory;

  /**
   * Sees only what is at or below {@code top}.
   *
   * @param recall has mounts send what they have pending in the directory with this id
   */
  public LiveTree(Export export, String top, LongConsumer recall) {
    this.export = export;
    this.top = top;
    this.recall = recall;
    try (Item item = export.at(EventPaths.remote(top))) {
      if (item == null) {
        throw new FsException(Errno.ESTALE, "the mounted directory was deleted or moved away");
      }
      root = describe(item);
    }
  }

  /** What has this path now, if the way there leads through directories. */
  public @Nullable PastFile at(String path) {
    PastFile file = EventPaths.isWithin(path, top) ? root : null;
    for (String name : EventPaths.names(file == null ? "" : path.substring(top.length()))) {
      file = file == null ? null : child(file, name);
    }
    return file;
  }

  /** Looks at everything at and below a path. */
  public void load(String path) {
    load(at(path));
  }

  private void load(@Nullable PastFile file) {
    if (file != null && file.state.isDirectory()) {
      Set.copyOf(names(file)).forEach(name -> load(child(file, name)));
    }
  }

  /** Also has names that were looked for in vain. */
  Set<String> names(PastFile directory) {
    if (!directory.isListed) {
      within(
          directory,
          item ->
              At.entries(item.fd(), 0, Integer.MAX_VALUE)
                  .forEach(entry -> child(directory, EventPaths.text(entry.name().bytes()))));
      directory.isListed = true;
    }
    return directory.liveEntries.keySet();
  }

  @Nullable PastFile child(PastFile directory, String name) {
    if (!directory.isListed && !directory.liveEntries.containsKey(name)) {
      directory.liveEntries.put(name, Optional.empty());
      within(
          directory,
          item -> {
            try (Item child = export.child(item, Name.of(EventPaths.bytes(name)))) {
              directory.liveEntries.put(name, Optional.ofNullable(child).map(this::describe));
            }
          });
    }
    return directory.liveEntries.getOrDefault(name, Optional.empty()).orElse(null);
  }

  private void within(PastFile directory, Consumer<Item> look) {
    PastContent.Live live = directory.live;
    if (live == null || !live.state().isDirectory()) {
      return;
    }
    try {
      if (lastDirectory == null || lastDirectory.id() != live.state().id()) {
        close();
        lastDirectory = export.at(EventPaths.remote(live.path()));
      }
      if (lastDirectory != null && lastDirectory.id() == live.state().id()) {
        look.accept(lastDirectory);
      } else {
        directory.isUnreadable = true;
      }
    } catch (FsException e) {
      if (!e.is(Errno.EACCES)) {
        throw e;
      }
      directory.isUnreadable = true;
    }
  }

  private PastFile describe(Item item) {
    PastFile known = byId.get(item.id());
    if (known != null && known.live != null) {
      return known;
    }
    if (item.isDirectory()) {
      recall.accept(item.id());
    }
    FileState state = FileState.of(item.id(), item.isDirectory() ? item.fd().stat() : item.stat());
    PastContent.Live live = new PastContent.Live(EventPaths.of(item.path()), state);
    PastFile file = new PastFile(live, state);
    file.birth = Inodes.birthTime(item.fd());
    if (item.isFile()) {
      file.content = new PastContent(live, null, null);
    } else if (Mode.is(state.mode(), Mode.SYMLINK)) {
      file.target = EventPaths.text(Inodes.readLink(item.fd()));
    }
    if (!item.isDirectory()) {
      byId.put(item.id(), file);
    }
    return file;
  }

  @Override
  public void close() {
    if (lastDirectory != null) {
      lastDirectory.close();
      lastDirectory = null;
    }
  }
}
