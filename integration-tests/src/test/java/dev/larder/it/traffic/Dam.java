package dev.larder.it.traffic;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;

/**
 * A loopback forwarder that swallows what a server sends on a connection beyond an allowance. A big
 * download then stands still for good, and a test sees what works meanwhile without using a clock.
 */
final class Dam implements AutoCloseable {
  private final ServerSocket listener = new ServerSocket(0, 16, InetAddress.getLoopbackAddress());
  private final List<Socket> sockets = new CopyOnWriteArrayList<>();
  private final AtomicLong held = new AtomicLong();

  Dam(int serverPort, long allowance) throws IOException {
    inBackground(
        () -> {
          while (true) {
            Socket client = listener.accept();
            Socket server = new Socket(listener.getInetAddress(), serverPort);
            sockets.addAll(List.of(client, server));
            inBackground(() -> forward(client, server, Long.MAX_VALUE));
            inBackground(() -> forward(server, client, allowance));
          }
        });
  }

  String address() {
    return "127.0.0.1:" + listener.getLocalPort();
  }

  /** What the server has sent and the mount has not seen. */
  long heldBytes() {
    return held.get();
  }

  @Override
  public void close() throws IOException {
    listener.close();
    for (Socket socket : sockets) {
      socket.close();
    }
  }

  private void forward(Socket from, Socket to, long allowance) throws IOException {
    to.setTcpNoDelay(true);
    byte[] buffer = new byte[64 << 10];
    long left = allowance;
    for (int read; (read = from.getInputStream().read(buffer)) >= 0; ) {
      int passed = (int) Math.min(read, left);
      to.getOutputStream().write(buffer, 0, passed);
      left -= passed;
      held.addAndGet(read - passed);
    }
  }

  private interface Task {
    void run() throws IOException;
  }

  private void inBackground(Task task) {
    Thread thread =
        new Thread(
            () -> {
              try {
                task.run();
              } catch (IOException e) {
                if (!listener.isClosed()) {
                  throw new UncheckedIOException(e);
                }
              }
            },
            "dam");
    thread.setDaemon(true);
    thread.start();
  }
}
