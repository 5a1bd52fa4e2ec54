package dev.larder.proxy.fuse;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.kernel.KernelListings;
import dev.larder.proxy.files.kernel.ListedNames;
import java.nio.ByteBuffer;

/** Reads directories with READDIRPLUS, which libfuse 2 lacks: one reply also answers the stats. */
final class Directories {
  private static final int DIRENT = 24;
  private static final int LONGEST_ENTRY = Abi.ENTRY_OUT + DIRENT + Name.MAX_LENGTH + 1;
  private static final byte[][] DOTS = {{'.'}, {'.', '.'}};

  private final Filesystem fs;

  Directories(Filesystem fs) {
    this.fs = fs;
  }

  ByteBuffer read(Call call, long offset, int size) {
    long node = call.node;
    KernelListings.Rest rest = fs.tree.read(call.caller.thread(), node, offset);
    ListedNames listing = rest.listing;
    int count = listing.children().size();
    ByteBuffer out =
        Device.message((int) Math.min(size, (long) (count - rest.first) * LONGEST_ENTRY));
    for (int index = rest.first; index < count; index++) {
      ListedNames.Child child = index < 0 ? null : listing.children().get(index);
      byte[] name = child == null ? DOTS[index + DOTS.length] : child.name().bytes();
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
      long number =
          child != null ? child.number() : index == -1 ? listing.parent() : listing.self();
      out.position(start + Abi.ENTRY_OUT)
          .putLong(number)
          .putLong(rest.offsetAfter(index))
          .putInt(name.length);
      out.putInt((child == null ? Mode.DIRECTORY : child.type()) >> 12).put(name);
      out.position(start + length);
    }
    return out;
  }
}
