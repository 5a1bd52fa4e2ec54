package dev.larder.proxy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import java.util.List;
import java.util.function.Consumer;

/**
 * One kind of what {@code larder recover} lists. An item's id is its kind's letter and a number.
 */
interface KeptKind {
  char letter();

  List<KeptItem> list();

  /** What writes the item's content to an empty file. Throws if this kind has no content. */
  Consumer<Fd> contentOf(long number);

  void discard(long number);

  default String idOf(long number) {
    return letter() + Disk.nameOf(number);
  }

  static FsException unknown(String id) {
    return new FsException(
        Errno.ENOENT, "nothing is kept under the id '" + Text.printable(id) + "'");
  }
}
