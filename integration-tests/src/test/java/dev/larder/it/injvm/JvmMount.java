package dev.larder.it.injvm;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.proxy.remote.BandwidthLimit;
import dev.larder.proxy.remote.Epoch;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** A mount as a test sees it: a program's calls, its network, and its state. */
final class JvmMount extends Driver {
  final FaultyTransport network;
  private final MountParts parts;

  JvmMount(MountParts parts) {
    super(parts.fs);
    this.parts = parts;
    network = parts.network;
  }

  /** The number of the link in use, or 0 if there is none. It grows with each reconnection. */
  long link() {
    return parts.remote.epoch();
  }

  long leaseTermMillis() {
    return requireNonNull(parts.connector.welcome()).leaseMillis();
  }

  /** Sends a heartbeat at once, and returns how long the lease then has to run. */
  long renewLease() {
    // This is the one public call that sends a heartbeat.
    parts.remote.countConflicts();
    return parts.remote.validMillis(Epoch.date(link(), 0));
  }

  /** What a real mount does several times a second. */
  void giveBackIdleLocks() {
    parts.fs.locks.giveBackIdle();
  }

  /** What a real mount does several times a second. Returns whether it works offline. */
  boolean followServer() {
    parts.fs.writeBack.followServer();
    return parts.fs.writeBack.offline.state().isLocal();
  }

  long requests() {
    return parts.connector.requests();
  }

  void limit(long up, long down) {
    parts.dialer.limitTo(new BandwidthLimit(up, down));
  }

  long bytesSent() {
    return parts.connector.traffic().sent();
  }

  long bytesReceived() {
    return parts.connector.traffic().received();
  }

  /** The work that could not be published, which {@code larder recover} lists. */
  List<String> keptNames() {
    return parts.fs.kept.list().stream().map(item -> item.path().last().toString()).toList();
  }

  Path cacheDir() {
    return parts.cacheDir;
  }

  void pin(String path) {
    parts.fs.warmer.pin(RemotePath.of(path.getBytes(UTF_8)), (a, b, c, d) -> {});
  }

  /** The disk blocks of the whole cache directory. */
  long cacheBytesOnDisk() {
    return bytesOnDisk(parts.cacheDir);
  }

  private static long bytesOnDisk(Path path) {
    long bytes = Disk.stat(path).map(stat -> stat.sectors() * 512).orElse(0L);
    if (Files.isDirectory(path)) {
      bytes += Disk.list(path).stream().mapToLong(name -> bytesOnDisk(path.resolve(name))).sum();
    }
    return bytes;
  }
}
