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
}
