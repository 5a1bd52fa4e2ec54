package dev.larder.cli.command;

import dev.larder.cli.input.Locations;
import dev.larder.cli.input.ServerNote;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import dev.larder.server.Server;
import dev.larder.server.ServerConfig;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * A directory to serve and the files that go with it, for {@code serve} and {@code mount --serve}.
 */
record Export(Path directory, Path stateDirectory, Path keyFile) {
  Export {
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

  Server serve(Endpoint listen, boolean sharedStorage) {
    return serve(listen, sharedStorage, false);
  }

  Server serve(Endpoint listen, boolean sharedStorage, boolean readOnly) {
    InetSocketAddress address = new InetSocketAddress(listen.host(), listen.port());
    if (address.isUnresolved()) {
      throw new Failure(
          ExitCode.USAGE,
          "cannot listen on "
              + listen
              + ": the name is unknown; give --listen an address of this machine");
    }
    Key key = Key.loadOrCreate(keyFile);
    ServerConfig config = new ServerConfig(directory, stateDirectory, address, key, sharedStorage);
    Server server = readOnly ? Server.startReadOnly(config) : Server.start(config);
    new ServerNote(directory, stateDirectory, keyFile, ProcessHandle.current().pid()).save();
    return server;
  }
}
