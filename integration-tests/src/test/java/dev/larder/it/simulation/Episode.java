package dev.larder.it.simulation;

import java.io.IOException;

/** One world's life. It carries out steps, and throws at the first promise that is broken. */
interface Episode {
  void perform(Step step) throws IOException;

  /** The tree in which this actor's next call must be valid. */
  Model treeOf(String actor);

  boolean isAway(String actor);
}
