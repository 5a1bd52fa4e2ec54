package dev.larder.it.injvm;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.Writing;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.files.Options;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.metadata.NameStore;
import dev.larder.proxy.remote.Connector;
import dev.larder.proxy.remote.Dialer;
import dev.larder.proxy.remote.Remote;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Consumer;
import java.util.function.Supplier;

/** What {@code Mount} wires together, without FUSE and without the periodic tasks. */
public final class MountParts implements AutoCloseable {

  static final Duration TIMEOUT = Duration.ofSeconds(30);

  public final FaultyTransport network;
  public final Dialer dialer;
  public final Path cacheDir;
  public final Connector connector;
  public final Remote remote;
  public final Filesystem fs;
  private final CacheDir directory;
  private final FileCache cache;
  private final NameStore names;
  private final Supplier<Reply.Welcome> welcome;

  /**
   * Returns when the filesystem is usable. If its network does not work, it starts from the cache.
   */
  public MountParts(
      Dialer dialer,
      FaultyTransport network,
      Clock clock,
      Path cacheDir,
      long cacheBytes,
      Writing writing,
      Consumer<Filesystem> beforeStart) {
    this.dialer = dialer;
    this.network = network;
    this.cacheDir = cacheDir;
    long session = ThreadLocalRandom.current().nextLong(1, Long.MAX_VALUE);
    directory = new CacheDir(cacheDir, session);
    connector =
        new Connector(
            // Only for messages: the transport knows the port.
            List.of(new Endpoint("127.0.0.1", 0)),
            dialer,
            TIMEOUT,
            session,
            directory.predecessor(),
            export -> directory.claimFor(export, false),
            clock);
    remote = new Remote(connector);
    cache = new FileCache(directory, cacheBytes, false);
    Metadata metadata = new Metadata(remote, true);
    names = new NameStore(metadata, cache);
    Optional<Reply.Welcome> saved = NameStore.savedWelcome(directory);
    welcome = () -> Optional.ofNullable(connector.welcome()).or(() -> saved).orElseThrow();
    fs =
        new Filesystem(
            remote,
            metadata,
            cache,
            new CachelessKernel(),
            new Options(false, false, false, false, false),
            welcome);
    beforeStart.accept(fs);
    if (writing == Writing.OFFLINE) {
      fs.writeBack.requestOffline(this::saveNames);
      names.load();
    } else if (writing == Writing.BACK) {
      fs.writeBack.request();
    } else if (directory.hasJournal()) {
      remote.askForWriteBack();
    }
    connector.start(fs);
    if (network.isWorking()) {
      connector.awaitFirstLink();
    }
    fs.start();
  }

  public void saveNames() {
    names.save(welcome.get(), true);
  }

  @Override
  public void close() {
    fs.writeBack.close();
    remote.close();
    cache.close();
    directory.close();
  }
}
