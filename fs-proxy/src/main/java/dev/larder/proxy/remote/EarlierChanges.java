package dev.larder.proxy.remote;

/** The changes that programs have been told are done, and that the server may not have yet. */
public interface EarlierChanges {
  EarlierChanges NONE =
      new EarlierChanges() {
        @Override
        public void awaitAll() {}

        @Override
        public void awaitMoves() {}
      };

  /** Returns when the server has applied or refused each. */
  void awaitAll();

  /** The same, if any of them makes a path of ours differ from the server's. */
  void awaitMoves();

  /** Whether the mount has settled for working without the server. It never waits. */
  default boolean worksOffline() {
    return false;
  }

  /** The same as of now, which may take a moment to find out. */
  default boolean checkOffline() {
    return false;
  }
}
