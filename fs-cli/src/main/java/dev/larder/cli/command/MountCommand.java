package dev.larder.cli.command;

import static java.util.Objects.requireNonNullElse;
import static java.util.Objects.requireNonNullElseGet;

import dev.larder.cli.Background;
import dev.larder.cli.caches.CacheChooser;
import dev.larder.cli.caches.CacheOrigin;
import dev.larder.cli.caches.FoundCache;
import dev.larder.cli.caches.OtherCaches;
import dev.larder.cli.control.ControlServer;
import dev.larder.cli.control.NoLeasesReport;
import dev.larder.cli.control.Problem;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.input.Locations;
import dev.larder.cli.input.ServerNote;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Logging;
import dev.larder.cli.output.Metrics;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.serving.OwnServer;
import dev.larder.cli.serving.ServedDirectory;
import dev.larder.cli.ssh.Source;
import dev.larder.cli.ssh.SshAddress;
import dev.larder.cli.ssh.SshfsOptions;
import dev.larder.cli.system.Lifetime;
import dev.larder.cli.system.NativeLibraries;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.proxy.ExportProbe;
import dev.larder.proxy.Mount;
import dev.larder.proxy.MountConfig;
import dev.larder.proxy.Preflight;
import dev.larder.proxy.remote.Dialer;
import dev.larder.server.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "mount",
    customSynopsis = {
      "larder mount [OPTIONS] [USER@]HOST:[PATH] DIR",
      "       larder mount [OPTIONS] HOST[:PORT][/SUBDIR] DIR",
      "       larder mount [OPTIONS] --serve EXPORT DIR"
    },
    description = {
      "Mount a server's directory.",
      "Goes to the background once the mount is usable. 'larder unmount', umount or SIGTERM ends it."
    })
@SuppressWarnings("NullAway.Init")
final class MountCommand extends Subcommand {
  @Parameters(
      index = "0",
      paramLabel = "SOURCE",
      description =
          "HOST:PATH goes over ssh, and HOST: is the home directory. HOST:PORT is a 'larder serve' (default port: 7733), or several with commas between that share storage.")
  String first;

  @Parameters(
      index = "1",
      arity = "0..1",
      paramLabel = "DIR",
      hideParamSyntax = true,
      description = "The mount point.")
  @Nullable String second;

  @Mixin MountFlags flags = new MountFlags();

  @Mixin SshFlags ssh = new SshFlags();

  @Mixin HistoryFlags history = new HistoryFlags();

  @Option(
      names = {"-f", "--foreground"},
      description = "Stay in the foreground, and log to standard error.")
  boolean foreground;

  @Option(
      names = "--serve",
      paramLabel = "EXPORT",
      description =
          "Mount this local directory through a loopback server that lasts as long as the mount.")
  @Nullable Path embedded;

  @Option(
      names = "--metrics",
      paramLabel = "HOST:PORT",
      description = "Serve Prometheus metrics there.")
  @Nullable Endpoint metricsAddress;

  @Option(
      names = "--log-file",
      paramLabel = "FILE",
      description = "Log there (default in the background: under ~/.local/state/larder/logs).")
  @Nullable Path logFile;

  @Override
  int run() throws IOException, InterruptedException {
    try {
      return mountAndWait();
    } catch (SetupException e) {
      throw embedded == null && first.matches("[^:,]+") ? suggestingColon(e) : e;
    }
  }

  /** A host's name alone means a 'larder serve', but is more often an ssh address cut short. */
  private SetupException suggestingColon(SetupException failure) {
    String advice =
        "to mount over ssh, add a colon: "
            + Text.printable((first + "/").replaceFirst("/", ":").replaceFirst("/$", ""));
    if (failure.kind() == SetupException.Kind.UNREACHABLE) {
      return new SetupException(failure.kind(), failure.getMessage() + " (" + advice + ")");
    }
    boolean hasNoKey = flags.keyFile == null && Files.notExists(Locations.keyFile());
    return failure.kind() == SetupException.Kind.KEY && hasNoKey
        ? new SetupException(
            failure.kind(),
            advice + " (without one it is a 'larder serve', which needs --key-file)")
        : failure;
  }

  private int mountAndWait() throws IOException, InterruptedException {
    if ((embedded == null) == (second == null)) {
      throw new Failure(
          ExitCode.USAGE,
          "give a server and a mount point: larder mount HOST:PATH DIR, larder mount HOST:PORT DIR, or larder mount --serve EXPORT DIR");
    }
    flags.requireCompatible();
    // Before any native code is loaded.
    Preflight.checkArchitecture();
    NativeLibraries.require();
    Source from = embedded == null ? Source.parse(first) : Source.of(List.of());
    SshfsOptions options = SshfsOptions.sort(flags.options);
    ssh.requireSuitable(from.ssh(), options, flags.keyFile);
    if (embedded == null && from.ssh() == null) {
      history.requireNone();
    }
    flags.options = new ArrayList<>(options.forFuse());
    flags
        .dropUnknownOptions()
        .forEach(option -> Terminal.complain("left out the option " + option));
    Path mountPoint = Larder.localPath(requireNonNullElse(second, first));
    // An embedded server's port changes from run to run, and its export does not.
    String source = embedded != null ? embedded.toString() : from.toString();

    Path keyFile = requireNonNullElseGet(flags.keyFile, Locations::keyFile);
    Path log = logFile == null && Background.isChild() ? Locations.logFile(mountPoint) : logFile;
    Path cacheHome = flags.writeBack ? Locations.lastingCacheHome() : Locations.cacheHome();
    Path newCache = cacheHome.resolve(Locations.cacheName(mountPoint, source));
    checkPlaces(mountPoint, requireNonNullElse(flags.cacheDirectory, newCache), log);
    Logging.start(verbose, log);
    Metrics metrics = metricsAddress == null ? null : Metrics.listen(metricsAddress);

    try (Lifetime lifetime = new Lifetime()) {
      if (embedded != null) {
        from = Source.of(List.of(serve(embedded, keyFile, mountPoint, lifetime, metrics)));
      }
      SshAddress address = from.ssh();
      OfflineStart start = new OfflineStart(flags, mountPoint, source);
      ServerAccess route =
          address == null
              ? ServerAccess.overTcp(from.directory(), Key.load(keyFile))
              : ServerAccess.overSsh(
                  address, ssh.command(options, mountPoint), start.patience(), lifetime);
      start.decide(route, from.servers());
      Path cache = flags.cacheDirectory;
      if (cache == null) {
        cache = defaultCache(mountPoint, source, from.servers(), route);
        checkPlaces(mountPoint, cache, log);
      }
      Mount mount =
          mount(
              flags.config(from.servers(), route.key(), mountPoint, cache),
              route,
              from,
              log,
              lifetime);
      if (address != null) {
        history.sendThrough(mount);
      }
      if (log != null) {
        mount.cacheNews().ifPresent(Terminal::complain);
      }
      NoLeasesReport.of(mount)
          .filter(report -> report.trustedSeconds() == 0 && !flags.validation.always())
          .ifPresent(report -> Terminal.complain("no leases: " + report.describe()));
      OtherCaches.withUnsentWork(mountPoint, cache).stream()
          .map(OtherCaches::describe)
          .forEach(Terminal::complain);
      if (metrics != null) {
        metrics.showMount(mount::status);
        metrics.showWriteBack(mount::writeBack);
      }
      lifetime.started();
      if (Background.isChild()) {
        Background.detach();
      } else {
        Terminal.say("Mounted " + from + " on " + mountPoint);
      }
      mount.awaitUnmounted();
    }
    return 0;
  }

  private Path defaultCache(
      Path mountPoint, String source, List<Endpoint> servers, ServerAccess route)
      throws IOException {
    // A mount that cannot start must leave the caches as they are.
    Preflight.prepareMountPoint(mountPoint);
    CacheOrigin origin = new CacheOrigin(mountPoint, source, route.identity());
    return new CacheChooser(
            Locations.cacheHome(), Locations.lastingCacheHome(), origin, Terminal::complain)
        .choose(
            flags.writeBack,
            flags.offline,
            () ->
                ExportProbe.ask(
                    servers,
                    route.dialers().get().expecting(() -> FoundCache.exportsOf(mountPoint))));
  }

  /** A process that used files in its own mount would wait for itself. */
  private void checkPlaces(Path mountPoint, Path cache, @Nullable Path log) {
    String otherCache = "choose another with --cache-dir";
    Locations.requireOutside("cache directory", cache, "mount point", mountPoint, otherCache);
    Locations.requireOutside("mount point", mountPoint, "cache directory", cache, otherCache);
    if (log != null) {
      Locations.requireOutside(
          "log", log, "mount point", mountPoint, "choose another with --log-file");
    }
    if (embedded != null) {
      Locations.requireOutside("cache directory", cache, "export", embedded, otherCache);
    }
    for (ServerNote local : ServerNote.all()) {
      if (cache.startsWith(local.export()) && local.isRunning()) {
        Locations.requireOutside("cache directory", cache, "export", local.export(), otherCache);
      }
    }
  }

  private Endpoint serve(
      Path directory, Path keyFile, Path mountPoint, Lifetime lifetime, @Nullable Metrics metrics) {
    Path state = Locations.stateDirectory(directory);
    String elsewhere = "mount somewhere else";
    Locations.requireOutside("mount point", mountPoint, "export", directory, elsewhere);
    Locations.requireOutside("export", directory, "mount point", mountPoint, elsewhere);
    Locations.requireOutside("state directory", state, "mount point", mountPoint, elsewhere);
    ServedDirectory export = new ServedDirectory(directory, state, keyFile);
    OwnServer.requireNone(directory, state);
    Server server = export.serve(new Endpoint("127.0.0.1", 0), false, false, history.limits());
    new ServerNote(directory, state, keyFile, ProcessHandle.current().pid())
        .saveMountedOn(mountPoint);
    lifetime.atEnd(server::close);
    if (metrics != null) {
      metrics.showServer(server::stats);
    }
    return new Endpoint("127.0.0.1", server.address().getPort());
  }

  private Mount mount(
      MountConfig config, ServerAccess route, Source from, @Nullable Path log, Lifetime lifetime)
      throws IOException {
    Path sockets = ControlServer.prepareDirectory();
    Supplier<Dialer> dialers = route.dialers();
    Mount mount =
        Mount.start(
            config,
            flags.writing(),
            () -> dialers.get().limitTo(flags.bandwidthLimit),
            from.toString(),
            flags.validation.trustedFor());
    if (!flags.noEvents) {
      mount.reportEvents();
    }
    ControlServer control;
    try {
      flags.applyTo(mount, config.mountPoint());
      control =
          ControlServer.start(
              sockets,
              config.mountPoint(),
              mount,
              route.host(),
              () ->
                  StatusReport.read(mount, config.cacheDir(), log)
                      .with(
                          mount.problem().map(Problem::of).orElse(null),
                          OtherCaches.withUnsentWork(config.mountPoint(), config.cacheDir()),
                          mount.isReadOnly()));
    } catch (IOException | RuntimeException e) {
      mount.close();
      throw e;
    }
    // In this order, 'larder unmount' hears of the end after the last publish.
    lifetime.atEnd(control::finish);
    lifetime.atEnd(mount::close);
    lifetime.atEnd(control::beginClosing);
    return mount;
  }
}
