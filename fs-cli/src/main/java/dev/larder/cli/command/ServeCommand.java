package dev.larder.cli.command;

import static java.util.Objects.requireNonNullElse;
import static java.util.Objects.requireNonNullElseGet;

import dev.larder.cli.input.Locations;
import dev.larder.cli.output.Logging;
import dev.larder.cli.output.Metrics;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.Endpoint;
import dev.larder.server.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "serve",
    description = {
      "Serve a directory.",
      "Runs in the foreground until Ctrl-C or SIGTERM. DIR stays a plain directory, and edits made there reach the mounts."
    })
@SuppressWarnings("NullAway.Init")
final class ServeCommand extends Subcommand {
  @Parameters(paramLabel = "DIR", description = "The directory to export.")
  Path directory;

  @Option(
      names = "--listen",
      paramLabel = "[HOST:]PORT",
      description =
          "Where to accept mounts (default: 127.0.0.1:7733). A port alone is on 127.0.0.1. Use :PORT, 0.0.0.0 or [::] for other machines, and HOST:0 for any free port.")
  Endpoint listen = new Endpoint("127.0.0.1", Endpoint.DEFAULT_PORT);

  @Option(
      names = "--state-dir",
      paramLabel = "DIR",
      description =
          "Where added keys, uploads and conflicts are kept (default: under ~/.local/state/larder).")
  @Nullable Path stateDirectory;

  @Option(
      names = "--key-file",
      paramLabel = "FILE",
      description = "The owner's key, created if it is missing (default: ~/.config/larder/key).")
  @Nullable Path keyFile;

  @Option(
      names = "--moved-from",
      paramLabel = "OLD",
      description = "DIR was moved or copied from OLD: take over its added keys and conflicts.")
  @Nullable Path movedFrom;

  @Option(names = "--read-only", description = "Refuse all changes, whatever the key.")
  boolean readOnly;

  @Option(
      names = "--shared-storage",
      description =
          "Share DIR and the state directory, on a cluster filesystem, with other servers.")
  boolean sharedStorage;

  @Option(
      names = "--metrics",
      paramLabel = "HOST:PORT",
      description = "Serve Prometheus metrics there.")
  @Nullable Endpoint metricsAddress;

  @Option(
      names = "--log-file",
      paramLabel = "FILE",
      description = "Log there instead of to standard error.")
  @Nullable Path logFile;

  @Override
  int run() throws IOException, InterruptedException {
    NativeLibraries.require();
    Export export =
        new Export(
            directory,
            requireNonNullElse(stateDirectory, Locations.stateDirectory(directory)),
            requireNonNullElseGet(keyFile, Locations::keyFile));
    if (logFile != null) {
      Locations.requireOutside(
          "log", logFile, "export", directory, "choose another with --log-file");
    }
    Logging.start(verbose, logFile);
    if (movedFrom != null) {
      ExportMove.takeState(movedFrom, export.stateDirectory());
    } else if (Files.notExists(export.stateDirectory())) {
      ExportMove.suggestFormerPath(directory);
    }
    Metrics metrics = metricsAddress == null ? null : Metrics.listen(metricsAddress);
    boolean newKey = Files.notExists(export.keyFile());
    try (Lifetime lifetime = new Lifetime()) {
      Server server = export.serve(listen, sharedStorage, readOnly);
      lifetime.atEnd(server::close);
      if (metrics != null) {
        metrics.showServer(server::stats);
      }
      if (newKey) {
        LoggerFactory.getLogger(ServeCommand.class).info("Created the key {}", export.keyFile());
      }
      lifetime.started();
      Terminal.say(
          "Serving "
              + directory
              + " on "
              + new Endpoint(listen.host(), server.address().getPort()));
      // Only a signal ends a server.
      Thread.currentThread().join();
    }
    return 0;
  }
}
