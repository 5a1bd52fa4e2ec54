package dev.larder.cli.serving;

import dev.larder.cli.input.Locations;
import dev.larder.cli.input.ServerNote;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.HistoryLimits;
import dev.larder.protocol.Key;
import dev.larder.server.FailoverServer;
import dev.larder.server.Server;
import dev.larder.server.ServerConfig;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.function.Function;

/**
 * A directory to serve and the files that go with it, for {@code serve} and {@code mount --serve}.
 */
public record ServedDirectory(Path directory, Path stateDirectory, Path keyFile) {
  public ServedDirectory {
    if (!Files.isDirectory(directory)) {
      throw new Failure(
          ExitCode.USAGE,
          "cannot serve "
              + directory
              + (Files.exists(directory)
                  ? ": it is not a directory"
                  : ": it does not exist; create it first"));
    }
    Locations.requireOutside(
        "state directory", stateDirectory, "export", directory, "choose another with --state-dir");
    Locations.requireOutside(
        "export", directory, "state directory", stateDirectory, "choose another with --state-dir");
    Locations.requireOutside(
        "key file",
        keyFile,
        "export",
        directory,
        "every mount could read it, so choose another with --key-file");
  }

  public Server serve(
      Endpoint listen, boolean sharedStorage, boolean readOnly, HistoryLimits history) {
    return start(listen, sharedStorage, history, readOnly ? Server::startReadOnly : Server::start);
  }

  public FailoverServer serveWithFailover(
      Endpoint listen, boolean readOnly, HistoryLimits history) {
    return start(listen, false, history, config -> FailoverServer.start(config, readOnly));
  }

  private <S> S start(
      Endpoint listen,
      boolean sharedStorage,
      HistoryLimits history,
      Function<ServerConfig, S> starter) {
    InetSocketAddress address = new InetSocketAddress(listen.host(), listen.port());
    if (address.isUnresolved()) {
      throw new Failure(
          ExitCode.USAGE,
          "cannot listen on "
              + listen
              + ": the name is unknown; give --listen an address of this machine");
    }
    Key key = Key.loadOrCreate(keyFile);
    ServerConfig config =
        new ServerConfig(directory, stateDirectory, address, key, sharedStorage, history);
    S server = starter.apply(config);
    new ServerNote(directory, stateDirectory, keyFile, ProcessHandle.current().pid()).save();
    return server;
  }
}
