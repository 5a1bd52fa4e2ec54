package dev.larder.cli.control;

import dev.larder.protocol.RemotePath;
import java.io.IOException;
import java.net.Socket;
import java.util.function.Supplier;

/**
 * What a mount over ssh has for {@code larder run}.
 *
 * @param directory the mounted one, from the host's root
 * @param commandLanes opens a lane on which the host runs one command
 */
public record HostAccess(Supplier<RemotePath> directory, Lanes commandLanes) {
  /** Opens a lane of the ssh connection. */
  public interface Lanes {
    Socket open() throws IOException;
  }
}
