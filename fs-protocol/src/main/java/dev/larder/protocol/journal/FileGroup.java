package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Name;
import dev.larder.protocol.RangeLock;
import java.util.List;
import java.util.Set;

/**
 * A kind of files that belong together: a main file, and companions that are named after it. No
 * conflict and no restore may put one side's main file beside the other's companion.
 */
public interface FileGroup {

  /** What each companion adds to the main file's name. */
  List<String> suffixes();

  /** Whether that companion holds no data of its own, and is made again from the others. */
  boolean isRebuilt(String suffix);

  /** Whether a file that starts so is a main file. */
  boolean startsMain(byte[] start);

  /** Whether a file that starts so is a companion. */
  boolean startsCompanion(byte[] start);

  /** Whether the lock is on bytes that stand for the group, and guard nothing that is mapped. */
  boolean isOwnLock(RangeLock lock);

  /** The main file to which a file of this name would belong; the name itself if none. */
  default Name mainOf(Name name) {
    String text = new String(name.bytes(), ISO_8859_1);
    for (String suffix : suffixes()) {
      String stem = text.substring(0, Math.max(0, text.length() - suffix.length()));
      if (text.endsWith(suffix) && !Set.of("", ".", "..").contains(stem)) {
        return Name.of(stem.getBytes(ISO_8859_1));
      }
    }
    return name;
  }
}
