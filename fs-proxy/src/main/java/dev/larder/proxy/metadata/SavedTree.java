package dev.larder.proxy.metadata;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Name;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.CacheDir;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;

/** Reads the listings that {@link NameStore} has saved, without learning them. */
public final class SavedTree {
  private SavedTree() {}

  /** By the id of each directory, its entries. */
  public static Map<Long, Map<Name, Attr>> read(CacheDir cache) {
    Map<Long, Map<Name, Attr>> directories = new HashMap<>();
    ByteBuffer in = ByteBuffer.wrap(Disk.read(cache.file(CacheDir.NAMES)).orElse(new byte[0]));
    if (Sealed.next(Reply.Welcome.class, in).isPresent()) {
      for (Optional<NameStore.Saved> next = Sealed.next(NameStore.Saved.class, in);
          next.isPresent();
          next = Sealed.next(NameStore.Saved.class, in)) {
        Map<Name, Attr> entries = new HashMap<>();
        next.get().children().forEach(child -> entries.put(child.name(), child.attr()));
        directories.put(next.get().directory().id(), entries);
      }
    }
    return directories;
  }
}
