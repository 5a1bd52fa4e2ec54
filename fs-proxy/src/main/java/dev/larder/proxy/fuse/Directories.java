package dev.larder.proxy.fuse;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.Tree;
import java.nio.ByteBuffer;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;

/** Reads directories with READDIRPLUS, which libfuse 2 lacks: one reply also answers the stats. */
final class Directories {
  private static final int DIRENT = 24;
  private static final int LONGEST_ENTRY = Abi.ENTRY_OUT + DIRENT + Name.MAX_LENGTH + 1;
  private static final byte[][] DOTS = {{'.'}, {'.', '.'}};

  private final Filesystem fs;
  private final AtomicLong lastHandle = new AtomicLong();

  /** What each open directory is reading. A rewind takes a new listing. */
  private final Map<Long, Tree.Listing> listings = new ConcurrentHashMap<>();

  Directories(Filesystem fs) {
    this.fs = fs;
  }

  ByteBuffer open() {
    return Device.message(16).putLong(lastHandle.incrementAndGet()).putLong(0);
  }

  void release(long handle) {
    listings.remove(handle);
  }

  ByteBuffer read(Call call, long handle, long offset, int size) {
    long node = call.node;
    Tree.Listing listing = offset == 0 ? null : listings.get(handle);
    if (listing == null) {
      listing = fs.tree.list(call.caller.thread(), node);
      listings.put(handle, listing);
    }
    int count = listing.children().size() + DOTS.length;
    ByteBuffer out =
        Device.message((int) Math.min(size, Math.max(0, count - offset) * LONGEST_ENTRY));
    for (long index = offset; index < count; index++) {
      Tree.Child child =
          index < DOTS.length ? null : listing.children().get((int) index - DOTS.length);
      byte[] name = child == null ? DOTS[(int) index] : child.name().bytes();
      int length = (Abi.ENTRY_OUT + DIRENT + name.length + 7) & ~7;
      if (length > out.remaining()) {
        break;
      }
      int start = out.position();
      Entry entry = child == null ? null : fs.tree.lookupKnown(node, child.name());
      if (entry != null) {
        Abi.putEntryHead(out, entry);
        Abi.putAttr(out, entry.attr(), fs);
      }
      long number = child != null ? child.number() : index == 0 ? listing.self() : listing.parent();
      out.position(start + Abi.ENTRY_OUT).putLong(number).putLong(index + 1).putInt(name.length);
      out.putInt((child == null ? Mode.DIRECTORY : child.type()) >> 12).put(name);
      out.position(start + length);
    }
    return out;
  }
}
