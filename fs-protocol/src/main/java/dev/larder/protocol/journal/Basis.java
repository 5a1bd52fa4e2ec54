package dev.larder.protocol.journal;

import dev.larder.protocol.Errno;
import dev.larder.protocol.wire.Reply;
import java.util.ArrayList;
import java.util.List;

/**
 * What a mount knows about a change beyond the change itself.
 *
 * @param bases oldest first. A change that stands for several has those of each. A base for the
 *     file of a rename or link also says that the mount may be able to {@linkplain #isAskedFor
 *     bring it back}.
 * @param mayBeMade whether the mount may have made this very change already, by a request
 */
public record Basis(List<Base> bases, boolean mayBeMade) {
  /** For a change of which nothing more is known. */
  public static final Basis NONE = new Basis(List.of(), true);

  /** The most that one file has in a change. */
  public static final int MOST_BASES = 4;

  public List<Base> of(Expected file) {
    return bases.stream().filter(base -> base.key() == file.key()).toList();
  }

  /** The bases of two changes that become one. */
  public static List<Base> join(List<Base> earlier, List<Base> later) {
    List<Base> all = new ArrayList<>(earlier);
    for (Base base : later) {
      if (!all.contains(base)
          && all.stream().filter(it -> it.key() == base.key()).count() < MOST_BASES) {
        all.add(base);
      }
    }
    return List.copyOf(all);
  }

  /** Whether the server has put a move off until the mount has brought its deleted file back. */
  public static boolean isAskedFor(Change change, Reply.Deviated deviation) {
    return change.isMove()
        && deviation.kind() == Reply.Deviation.REFUSED
        && deviation.errno() == Errno.ENODATA;
  }
}
