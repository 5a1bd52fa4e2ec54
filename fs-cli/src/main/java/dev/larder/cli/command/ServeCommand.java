package dev.larder.cli.command;

import static java.util.Objects.requireNonNullElse;
import static java.util.Objects.requireNonNullElseGet;

import dev.larder.cli.input.Locations;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Logging;
import dev.larder.cli.output.Metrics;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.serving.ExportMove;
import dev.larder.cli.serving.ServedDirectory;
import dev.larder.cli.system.Lifetime;
import dev.larder.cli.system.NativeLibraries;
import dev.larder.protocol.Endpoint;
import dev.larder.server.FailoverServer;
import dev.larder.server.Server;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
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
      names = "--failover",
      description =
          "Be the active one of several servers on a cluster filesystem, or a standby. No other machine may write to DIR.")
  boolean failover;

  @Mixin HistoryFlags history = new HistoryFlags();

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
    if (failover && sharedStorage) {
      throw new Failure(
          ExitCode.USAGE, "--failover and --shared-storage do not mix: choose one for all servers");
    }
    NativeLibraries.require();
    ServedDirectory export =
        new ServedDirectory(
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
      String ready =
          failover
              ? startWithFailover(export, metrics, lifetime)
              : start(export, metrics, lifetime);
      if (newKey) {
        LoggerFactory.getLogger(ServeCommand.class).info("Created the key {}", export.keyFile());
      }
      lifetime.started();
      Terminal.say(ready);
      // Only a signal ends a server.
      Thread.currentThread().join();
    }
    return 0;
  }

  /** Returns the line that says it is ready. */
  private String start(ServedDirectory export, @Nullable Metrics metrics, Lifetime lifetime) {
    Server server = export.serve(listen, sharedStorage, readOnly, history.limits());
    lifetime.atEnd(server::close);
    if (metrics != null) {
      metrics.showServer(server::stats);
    }
    return "Serving " + directory + " on " + endpointOf(server.address());
  }

  private String startWithFailover(
      ServedDirectory export, @Nullable Metrics metrics, Lifetime lifetime) {
    FailoverServer server = export.serveWithFailover(listen, readOnly, history.limits());
    lifetime.atEnd(server::close);
    if (metrics != null) {
      metrics.showServer(server::stats);
      metrics.showFailover(server::epoch);
    }
    String role = server.epoch() > 0 ? " as the active server" : " as a standby";
    return "Serving " + directory + role + " on " + endpointOf(server.address());
  }

  private Endpoint endpointOf(InetSocketAddress bound) {
    return new Endpoint(listen.host(), bound.getPort());
  }
}
