package dev.larder.proxy.remote;

import dev.larder.protocol.Endpoint;
import dev.larder.protocol.wire.Connection;
import java.io.IOException;
import java.net.ConnectException;
import java.net.InetSocketAddress;
import java.net.Socket;

/** Reaches a server over TCP. */
final class TcpTransport implements Transport {
  private static final int CONNECT_MILLIS = 3000;

  @Override
  public Socket connect(Endpoint server) throws IOException {
    Socket socket = new Socket();
    try {
      socket.connect(new InetSocketAddress(server.host(), server.port()), CONNECT_MILLIS);
      // TCP lets a socket reach itself on a local port where nothing listens.
      if (socket.getLocalSocketAddress().equals(socket.getRemoteSocketAddress())) {
        throw new ConnectException("Connection refused");
      }
      return socket;
    } catch (IOException e) {
      Connection.closeQuietly(socket);
      throw e;
    }
  }
}
