package dev.larder.proxy.files.read;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Threads;
import dev.larder.protocol.Version;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.Counters;
import dev.larder.proxy.remote.Connector;
import dev.larder.proxy.remote.Dialer;
import dev.larder.proxy.remote.Remote;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CountDownLatch;
import java.util.function.Supplier;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class DownloadTest {
  @TempDir Path root;

  // It is never started, so nothing is dialed.
  private final Connector connector =
      new Connector(
          List.of(new Endpoint("127.0.0.1", 1)),
          new Dialer(Key.generate()),
          Duration.ofSeconds(20),
          1,
          0,
          export -> {});

  @Test
  void aVersionIsNotLentOnceTheCopyHasANewerOne() {
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = new FileCache(directory, 1 << 20, false)) {
      Copy copy = cache.create(1);
      copy.settle(1, new Version(5, 5));
      Download download =
          new Downloads(new Remote(connector), cache, new Counters())
              .start(copy, () -> new Ref(1, RemotePath.ROOT), 1, false, null);
      List<Version> lent = new ArrayList<>();

      download.withVersion(read -> lent.add(read.version()));
      copy.settle(1, new Version(6, 6));
      download.withVersion(read -> lent.add(read.version()));

      assertThat(lent).containsExactly(new Version(5, 5));
    }
  }

  @Test
  void anErrorWhileReadingAheadReachesTheReader() {
    try (CacheDir directory = new CacheDir(root, 1);
        FileCache cache = new FileCache(directory, 1 << 20, false)) {
      Copy copy = cache.create(1);
      Attr attr = new Attr(1, Mode.FILE, 1, 0, 0, 0, 3, 0, 0, 0, 0, new Version(5, 5), false);
      copy.advance(attr, Optional.empty(), new Ranges());
      CountDownLatch claimed = new CountDownLatch(1);
      Supplier<Ref> failing =
          () -> {
            claimed.countDown();
            throw new OutOfMemoryError("planted");
          };
      Download download =
          new Downloads(new Remote(connector), cache, new Counters())
              .start(copy, failing, 1, false, null);
      download.fetchWhole();
      assertThat(Threads.await(claimed, 20_000)).isTrue();
      // The first may only wait for the failed request, as a view's first try would.
      assertThatThrownBy(
              () -> {
                download.fetch(0);
                download.fetch(0);
              })
          .hasMessage("planted");
    }
  }
}
