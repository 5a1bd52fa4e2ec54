package dev.larder.protocol.wire;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.ServerSocket;
import java.net.Socket;

/** A plain socket, kept for code that names it. {@link Tls} gathers its records on any socket. */
@SuppressWarnings("RedundantOverride") // Released members.
public final class BatchingSocket extends Socket {
  /** Accepts connections as such sockets. */
  public static final class Listener extends ServerSocket {
    public Listener() throws IOException {}

    @Override
    public Socket accept() throws IOException {
      Socket socket = new BatchingSocket();
      implAccept(socket);
      return socket;
    }
  }

  @Override
  public InputStream getInputStream() throws IOException {
    return super.getInputStream();
  }

  @Override
  public OutputStream getOutputStream() throws IOException {
    return super.getOutputStream();
  }
}
