package dev.larder.proxy.remote;

import dev.larder.protocol.Endpoint;
import java.io.IOException;
import java.net.Socket;

/** Carries the bytes of one lane to a server. TLS goes on top. */
public interface Transport {
  /**
   * Does what may take long before a link's first lane, and so must not count against its lease.
   */
  default void prepare() throws IOException {}

  /** A connected socket. */
  Socket connect(Endpoint server) throws IOException;
}
