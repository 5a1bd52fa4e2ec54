package dev.larder.proxy;

/** Hears how far a prefetch or pin has come. An exception that it throws cancels the work. */
public interface Progress {
  void update(long filesDone, long filesTotal, long bytesDone, long bytesTotal);
}
