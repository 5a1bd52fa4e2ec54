package dev.larder.it.injvm;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import dev.larder.protocol.time.Clock;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Connector;
import dev.larder.proxy.remote.Dialer;
import dev.larder.proxy.remote.Remote;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;

/** What {@code Mount} wires together, without FUSE and without the periodic tasks. */
public final class MountParts implements AutoCloseable {
  static final Duration TIMEOUT = Duration.ofSeconds(30);

  public final FaultyTransport network;
  public final Path cacheDir;
  public final Connector connector;
  public final Remote remote;
  public final Filesystem fs;
  private final CacheDir directory;
  private final FileCache cache;

  /** Returns when the filesystem is usable. */
  MountParts(Key key, FaultyTransport network, Clock clock, Path cacheDir, long cacheBytes) {
    this(key, network, clock, cacheDir, cacheBytes, false);
  }

  public MountParts(
      Key key,
      FaultyTransport network,
      Clock clock,
      Path cacheDir,
      long cacheBytes,
      boolean writeBack) {
    this.network = network;
    this.cacheDir = cacheDir;
    long session = ThreadLocalRandom.current().nextLong(1, Long.MAX_VALUE);
    directory = new CacheDir(cacheDir, session);
    connector =
        new Connector(
            // Only for messages: the transport knows the port.
            List.of(new Endpoint("127.0.0.1", 0)),
            new Dialer(key, network),
            TIMEOUT,
            session,
            directory.predecessor(),
            export -> directory.claimFor(export, false),
            clock);
    remote = new Remote(connector);
    cache = new FileCache(directory, cacheBytes, false);
    fs =
        new Filesystem(
            remote,
            new Metadata(remote, true),
            cache,
            new CachelessKernel(),
            new Options(false, false, false, false, false),
            () -> requireNonNull(connector.welcome()));
    if (writeBack) {
      fs.writeBack.request();
    } else if (directory.hasJournal()) {
      remote.askForWriteBack();
    }
    connector.start(fs);
    connector.awaitFirstLink();
    fs.start();
  }

  @Override
  public void close() {
    fs.writeBack.close();
    remote.close();
    cache.close();
    directory.close();
  }
}
