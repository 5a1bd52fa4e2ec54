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

  /** Returns when the server has each change that makes a path of ours differ from the server's. */
  void awaitMoves();

  /** Whether the mount has settled for working without the server. It never waits. */
  default boolean worksOffline() {
    return false;
  }

  /** Whether the mount works without the server as of now, which may take a moment to find out. */
  default boolean checkOffline() {
    return false;
  }
}
