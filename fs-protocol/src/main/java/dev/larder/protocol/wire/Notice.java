package dev.larder.protocol.wire;

import dev.larder.protocol.Facts;
import java.util.List;

/** What a server tells a mount unasked, on the control lane. The mount acknowledges each. */
public interface Notice extends Message {
  /**
   * Something under a lease has changed.
   *
   * @param forgotten files and directories that the server has lost track of; their leases end
   */
  record Update(Facts facts, List<Long> forgotten) implements Notice {}

  /** Another mount wants to look at a delegated directory, so its unsent files must be made. */
  record Recall(long sequence, long directory) implements Notice {}
}
