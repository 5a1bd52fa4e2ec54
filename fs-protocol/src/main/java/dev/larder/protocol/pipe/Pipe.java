package dev.larder.protocol.pipe;

import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.ProtocolException;
import java.net.Socket;
import java.util.Map;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Carries any number of lanes over one stream. One side opens them. Each has a window of its own,
 * so a lane that no one reads never holds up another. Only the pipe's two threads touch the stream.
 */
public final class Pipe implements Held {
  /** What a server writes first, with the version of the format. */
  public static final String GREETING = "larder-pipe 1\n";

  private static final Logger LOG = LoggerFactory.getLogger(Pipe.class);
  private static final byte[] END = {};
  private static final long JUST_NOW_MILLIS = 500;

  private final Runnable closeStream;
  private final Consumer<Socket> whenOpened;
  private final Map<Integer, PipeSocket> lanes = new ConcurrentHashMap<>();
  private final BlockingQueue<byte[]> outbox = new LinkedBlockingQueue<>();
  private final AtomicInteger numbers = new AtomicInteger();
  private final AtomicBoolean closed = new AtomicBoolean();
  private volatile CountDownLatch heard = new CountDownLatch(0);
  private volatile long lastHeard = Clock.SYSTEM.millis();

  private Pipe(Runnable closeStream, Consumer<Socket> whenOpened) {
    this.closeStream = closeStream;
    this.whenOpened = whenOpened;
  }

  /**
   * Starts the threads that read and write the stream.
   *
   * @param closeStream ends the reads and writes that are under way
   * @param whenOpened gets the lanes that the other side opens, and must not wait
   */
  public static Pipe start(
      InputStream in, OutputStream out, Runnable closeStream, Consumer<Socket> whenOpened) {
    Pipe pipe = new Pipe(closeStream, whenOpened);
    Threads.start("pipe-in", () -> pipe.readAll(in));
    Threads.start("pipe-out", () -> pipe.writeAll(out));
    return pipe;
  }

  public Socket open() throws IOException {
    return open(numbers.incrementAndGet());
  }

  /** Opens a lane that ends in the {@link PipeRelay}, and so outlasts the server. */
  public Socket openToRelay() throws IOException {
    return open(-numbers.incrementAndGet());
  }

  static boolean leadsToRelay(int lane) {
    return lane < 0;
  }

  private Socket open(int number) throws IOException {
    PipeSocket lane = add(number);
    post(Packet.encode(Packet.Kind.OPEN, number, 0));
    return lane;
  }

  /**
   * Returns whether there was a sign of life just now, or is in time. One thread at a time asks.
   */
  public boolean answersWithin(long millis) {
    if (Clock.SYSTEM.millis() - lastHeard < JUST_NOW_MILLIS) {
      return !isClosed();
    }
    CountDownLatch next = new CountDownLatch(1);
    heard = next;
    post(Packet.encode(Packet.Kind.PING, 0, 0));
    return !isClosed() && Threads.await(next, millis) && !isClosed();
  }

  public boolean isClosed() {
    return closed.get();
  }

  public boolean hasLanesToRelay() {
    return lanes.keySet().stream().anyMatch(Pipe::leadsToRelay);
  }

  /** Leaves only the lanes of {@link #openToRelay}. */
  public void closeLanesToServer() {
    lanes.forEach(
        (number, lane) -> {
          if (!leadsToRelay(number)) {
            lane.close();
          }
        });
  }

  public boolean hasLanes() {
    return !lanes.isEmpty();
  }

  private PipeSocket add(int number) throws IOException {
    PipeSocket lane = new PipeSocket(number, this::post, () -> lanes.remove(number));
    if (lanes.putIfAbsent(number, lane) != null) {
      throw new ProtocolException("a lane was opened twice");
    }
    if (isClosed()) {
      lane.onEnd();
    }
    return lane;
  }

  private void post(byte[] packet) {
    if (!isClosed()) {
      outbox.add(packet);
    }
  }

  private void readAll(InputStream stream) {
    try {
      DataInputStream in = new DataInputStream(new BufferedInputStream(stream));
      while (!isClosed()) {
        Packet packet = Packet.read(in);
        lastHeard = Clock.SYSTEM.millis();
        handle(packet);
        heard.countDown();
      }
    } catch (IOException e) {
      LOG.debug("a pipe ended: {}", e.toString());
    } finally {
      close();
    }
  }

  private void handle(Packet packet) throws IOException {
    // Packets for a lane that this side has just closed are dropped.
    PipeSocket lane = lanes.get(packet.lane());
    if (packet.kind() == Packet.Kind.OPEN) {
      whenOpened.accept(add(packet.lane()));
    } else if (packet.kind() == Packet.Kind.PING) {
      post(Packet.encode(Packet.Kind.PONG, 0, 0));
    } else if (lane != null && packet.kind() == Packet.Kind.DATA) {
      lane.onData(packet.data());
    } else if (lane != null && packet.kind() == Packet.Kind.READ) {
      lane.onRead(packet.count());
    } else if (lane != null && packet.kind() == Packet.Kind.CLOSE) {
      lane.onEnd();
    }
  }

  private void writeAll(OutputStream stream) {
    try {
      OutputStream out = new BufferedOutputStream(stream);
      for (byte[] packet = outbox.take(); packet.length > 0; packet = outbox.take()) {
        out.write(packet);
        if (outbox.isEmpty()) {
          out.flush();
        }
      }
    } catch (IOException | InterruptedException e) {
      LOG.debug("a pipe ended: {}", e.toString());
    } finally {
      close();
    }
  }

  @Override
  public void close() {
    if (!closed.getAndSet(true)) {
      outbox.clear();
      outbox.add(END);
      lanes.values().forEach(PipeSocket::onEnd);
      heard.countDown();
      closeStream.run();
    }
  }
}
