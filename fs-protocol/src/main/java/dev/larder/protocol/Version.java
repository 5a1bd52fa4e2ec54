package dev.larder.protocol;

import java.util.concurrent.ThreadLocalRandom;

/**
 * Names a file's content.
 *
 * @param stamp a hash of the inode, size, mtime and ctime on the server's disk
 * @param content the stamp at which the content last changed, where the server remembers it; so it
 *     outlasts a rename or a chmod
 */
public record Version(long stamp, long content) {
  /** Matches no version, not even itself. */
  public static final Version NONE = new Version(0, 0);

  /** A version that equals no other, for a file that changed too recently to vouch for. */
  public static Version provisional() {
    long unique = ThreadLocalRandom.current().nextLong(Long.MIN_VALUE, 0);
    return new Version(unique, unique);
  }

  public boolean isProvisional() {
    return stamp < 0;
  }

  /** A restarted server has forgotten {@code content}, and goes on from the stamp that it finds. */
  public boolean sameContent(Version other) {
    return stamp != 0 && (isAt(other.stamp) || isAt(other.content));
  }

  private boolean isAt(long other) {
    return other == stamp || other == content;
  }

  /**
   * Equality, without the record's {@code equals}, whose first use takes a new JVM many
   * milliseconds.
   */
  public boolean isSameAs(Version other) {
    return stamp == other.stamp && content == other.content;
  }
}
