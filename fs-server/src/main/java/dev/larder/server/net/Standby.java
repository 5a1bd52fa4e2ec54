package dev.larder.server.net;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Held;
import dev.larder.protocol.Threads;
import dev.larder.protocol.time.Clock;
import dev.larder.protocol.wire.Tls;
import dev.larder.server.support.Closer;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.util.concurrent.ExecutorService;
import org.jspecify.annotations.Nullable;

/** Keeps a server's port while another is the active one, and tells mounts so. */
public final class Standby implements Held {
  private final InetSocketAddress address;
  private final Tls tls;
  private final ExecutorService workers = Threads.pool("standby");

  /** Null while the server itself has the port. */
  @GuardedBy("this")
  private @Nullable Closer listening;

  /** Starts listening. */
  public Standby(InetSocketAddress wanted, Tls tls) {
    this.tls = tls;
    ServerSocket socket = Listener.bind(wanted);
    address = new InetSocketAddress(wanted.getAddress(), socket.getLocalPort());
    listening = refuseOn(socket);
  }

  public InetSocketAddress address() {
    return address;
  }

  /** Takes the port again, unless it has it. */
  public synchronized void listen() {
    if (listening == null) {
      listening = refuseOn(Listener.bind(address));
    }
  }

  private Closer refuseOn(ServerSocket socket) {
    Closer opened = new Closer();
    Listener listener =
        opened.add(
            new Listener(
                socket,
                tls,
                () -> {
                  throw new FsException(Errno.EAGAIN, "it is a standby");
                },
                workers,
                Clock.SYSTEM));
    opened.add(Threads.every(100, "standby", listener::dropUnauthenticated));
    return opened;
  }

  /** Gives the port up. */
  @Override
  public synchronized void close() {
    if (listening != null) {
      listening.close();
      listening = null;
    }
  }
}
