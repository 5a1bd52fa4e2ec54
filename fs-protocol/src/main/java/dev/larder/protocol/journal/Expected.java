package dev.larder.protocol.journal;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Version;

/**
 * The file that a change is meant for, or that it replaces.
 *
 * @param key 0 if no file is expected
 * @param version the server's version of a regular file, as the mount knew it before its pending
 *     changes. The file also counts as unchanged if it is as those changes left it.
 */
public record Expected(long key, Version version) {
  public static final Expected NONE = new Expected(0, Version.NONE);

  /** The server's file with these attributes. */
  public static Expected of(Attr attr) {
    return new Expected(attr.id(), attr.isFile() ? attr.version() : Version.NONE);
  }
}
