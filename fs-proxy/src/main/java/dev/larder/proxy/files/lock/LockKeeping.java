package dev.larder.proxy.files.lock;

import dev.larder.proxy.files.inode.Inode;
import java.util.function.Supplier;

/** Says where a lock may stay on the server after its unlock, so that taking it again is free. */
public interface LockKeeping {
  /** Tries to make {@link #mayKeep} true. It may ask the server. */
  void prepare(Inode inode);

  /** Whether we would be told, and waited for, before another mount could ask for a lock on it. */
  boolean mayKeep(Inode inode);

  /** Whether locks hold within this mount alone for now. It may wait a moment. */
  boolean areLocksLocal();

  /** Makes a call, and again if the server falls silent under it and the mount may work offline. */
  <T> T attempt(Supplier<T> call);

  /** Whether a lock that has lapsed goes on within this mount, to be asked for again. */
  boolean mayWorkOffline();
}
