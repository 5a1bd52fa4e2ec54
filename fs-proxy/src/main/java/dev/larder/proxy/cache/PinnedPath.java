package dev.larder.proxy.cache;

import dev.larder.protocol.RemotePath;
import java.util.List;

/**
 * A path whose files stay cached, and what it leaves out.
 *
 * @param excludes lines of a {@code .gitignore} at that path, with one character for each byte
 * @param gitignore whether it leaves out what git ignores
 */
public record PinnedPath(RemotePath path, List<String> excludes, boolean gitignore) {
  public static PinnedPath whole(RemotePath path) {
    return new PinnedPath(path, List.of(), false);
  }

  public boolean isWhole() {
    return excludes.isEmpty() && !gitignore;
  }
}
