package dev.larder.protocol.pipe;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.io.IOException;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import java.nio.channels.Channels;
import java.nio.channels.ReadableByteChannel;
import java.nio.channels.WritableByteChannel;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * Passes whole packets between a mount's {@link Pipe} and a server's. When that server ends, the
 * mount sees only its lanes close, and the next lane that it opens leads to the next server. So a
 * login outlasts a restart, which spares the user a second password. The lanes of {@link
 * Pipe#openToRelay} end here, in a pipe that is made for the first of them.
 */
public final class PipeRelay {
  /** Connects to the server, and reads its greeting. */
  public interface Servers {
    ByteChannel connect() throws IOException;
  }

  private interface Work {
    void run() throws IOException;
  }

  private static final int BUFFER_BYTES = 256 << 10;

  /** A mount that has not asked for a server for so long is gone without a word. */
  private static final long LONELY_SECONDS = 120;

  private final WritableByteChannel toMount;
  private final Servers servers;
  private final Consumer<Socket> ownLanes;
  private final CompletableFuture<String> ended = new CompletableFuture<>();

  // This object's monitor is never held during a read or a write.
  @GuardedBy("this")
  private final Set<Integer> lanes = new HashSet<>();

  @GuardedBy("this")
  private @Nullable ByteChannel server;

  @GuardedBy("this")
  private long connections;

  /** Only the thread that reads from the mount uses it. */
  private @Nullable WritableByteChannel toOwnPipe;

  private PipeRelay(WritableByteChannel toMount, Servers servers, Consumer<Socket> ownLanes) {
    this.ownLanes = ownLanes;
    this.toMount = toMount;
    this.servers = servers;
  }

  /**
   * Returns why it has ended. Its threads may be stuck in a write, so end the process then.
   *
   * @param ownLanes gets the lanes that end here, and must not wait
   */
  public static String run(
      ReadableByteChannel fromMount,
      WritableByteChannel toMount,
      ByteChannel first,
      Servers later,
      Consumer<Socket> ownLanes) {
    PipeRelay relay = new PipeRelay(toMount, later, ownLanes);
    relay.use(first);
    relay.start(() -> relay.readMount(fromMount));
    return relay.ended.join();
  }

  private void start(Work work) {
    Thread thread =
        new Thread(
            () -> {
              try {
                work.run();
              } catch (IOException | RuntimeException | Error e) {
                ended.complete(String.valueOf(e.getMessage()));
              }
            });
    thread.setDaemon(true);
    thread.start();
  }

  private synchronized void use(ByteChannel next) {
    server = next;
    connections++;
    start(() -> readServer(next));
  }

  private void readMount(ReadableByteChannel mount) throws IOException {
    ByteBuffer buffer = ByteBuffer.allocateDirect(BUFFER_BYTES);
    while (mount.read(buffer) >= 0) {
      ByteBuffer packets = divertOwn(takeWholePackets(buffer.flip()));
      ByteChannel target = routeFromMount(packets);
      if (target == null && holds(packets, Packet.Kind.OPEN)) {
        ByteChannel next = servers.connect();
        synchronized (this) {
          use(next);
          target = routeFromMount(packets);
        }
      }
      if (target != null) {
        tellServer(target, packets);
      } else if (holds(packets, Packet.Kind.PING)) {
        tellMount(ByteBuffer.wrap(Packet.encode(Packet.Kind.PONG, 0, 0)));
      }
      buffer.compact();
    }
    ended.complete("the mount has gone");
  }

  /** Returns the other packets, moved together. */
  private ByteBuffer divertOwn(ByteBuffer packets) throws IOException {
    int kept = 0;
    for (int at = 0; at < packets.limit(); ) {
      int length = Packet.lengthAt(packets, at);
      if (Pipe.leadsToRelay(Packet.laneAt(packets, at))) {
        write(packets.slice(at, length), ownPipe());
      } else {
        if (kept < at) {
          packets.put(kept, packets, at, length);
        }
        kept += length;
      }
      at += length;
    }
    return packets.limit(kept);
  }

  private WritableByteChannel ownPipe() throws IOException {
    if (toOwnPipe == null) {
      java.nio.channels.Pipe in = java.nio.channels.Pipe.open();
      java.nio.channels.Pipe out = java.nio.channels.Pipe.open();
      Pipe.start(
          Channels.newInputStream(in.source()),
          Channels.newOutputStream(out.sink()),
          () -> ended.complete("the mount has sent a bad packet"),
          ownLanes);
      start(() -> readOwnPipe(out.source()));
      toOwnPipe = in.sink();
    }
    return toOwnPipe;
  }

  private void readOwnPipe(ReadableByteChannel from) throws IOException {
    ByteBuffer buffer = ByteBuffer.allocateDirect(BUFFER_BYTES);
    while (from.read(buffer) >= 0) {
      tellMount(takeWholePackets(buffer.flip()));
      buffer.compact();
    }
  }

  private synchronized @Nullable ByteChannel routeFromMount(ByteBuffer packets) throws IOException {
    if (server != null) {
      noteLanes(packets);
    }
    return server;
  }

  private static void tellServer(ByteChannel target, ByteBuffer packets) throws IOException {
    try {
      write(packets, target);
    } catch (IOException serverGone) {
      // Its reader then tells the mount.
      target.close();
    }
  }

  private void readServer(ByteChannel from) throws IOException {
    ByteBuffer buffer = ByteBuffer.allocateDirect(BUFFER_BYTES);
    try (from) {
      while (fill(buffer, from)) {
        ByteBuffer packets = takeWholePackets(buffer.flip());
        noteLanes(packets);
        tellMount(packets);
        buffer.compact();
      }
    }
    Set<Integer> lost;
    long last;
    synchronized (this) {
      server = null;
      last = connections;
      lost = Set.copyOf(lanes);
      lanes.clear();
    }
    for (int lane : lost) {
      tellMount(ByteBuffer.wrap(Packet.encode(Packet.Kind.CLOSE, lane, 0)));
    }
    // The server may have taken a ping with it.
    tellMount(ByteBuffer.wrap(Packet.encode(Packet.Kind.PONG, 0, 0)));
    CompletableFuture.delayedExecutor(LONELY_SECONDS, TimeUnit.SECONDS, Runnable::run)
        .execute(() -> endUnlessConnectedSince(last));
  }

  private synchronized void endUnlessConnectedSince(long connection) {
    if (connections == connection) {
      ended.complete("the server has ended");
    }
  }

  private static boolean fill(ByteBuffer buffer, ByteChannel from) {
    try {
      return from.read(buffer) >= 0;
    } catch (IOException serverGone) {
      return false;
    }
  }

  private synchronized void noteLanes(ByteBuffer packets) throws IOException {
    for (int at = 0; at < packets.limit(); at += Packet.lengthAt(packets, at)) {
      Packet.Kind kind = Packet.kindAt(packets, at);
      if (kind == Packet.Kind.OPEN) {
        lanes.add(Packet.laneAt(packets, at));
      } else if (kind == Packet.Kind.CLOSE) {
        lanes.remove(Packet.laneAt(packets, at));
      }
    }
  }

  private static boolean holds(ByteBuffer packets, Packet.Kind kind) throws IOException {
    for (int at = 0; at < packets.limit(); at += Packet.lengthAt(packets, at)) {
      if (Packet.kindAt(packets, at) == kind) {
        return true;
      }
    }
    return false;
  }

  /** Leaves in the buffer only the beginning of a packet. */
  private static ByteBuffer takeWholePackets(ByteBuffer buffer) throws IOException {
    int end = 0;
    while (buffer.limit() - end >= Packet.HEADER
        && buffer.limit() - end >= Packet.lengthAt(buffer, end)) {
      end += Packet.lengthAt(buffer, end);
    }
    return buffer.position(end).slice(0, end);
  }

  private void tellMount(ByteBuffer packets) throws IOException {
    synchronized (toMount) {
      write(packets, toMount);
    }
  }

  private static void write(ByteBuffer bytes, WritableByteChannel to) throws IOException {
    while (bytes.hasRemaining()) {
      to.write(bytes);
    }
  }
}
