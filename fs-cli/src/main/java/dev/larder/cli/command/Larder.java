package dev.larder.cli.command;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.cli.input.Aliases;
import dev.larder.cli.input.Durations;
import dev.larder.cli.input.ListenAddresses;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.Rates;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Logging;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.system.NativeLibraries;
import dev.larder.cli.system.WarmUp;
import dev.larder.protocol.Build;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.SetupException;
import dev.larder.proxy.remote.BandwidthLimit;
import java.io.PrintWriter;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.function.Function;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.TypeConversionException;
import picocli.CommandLine.UnmatchedArgumentException;

/** The root of the command line. */
@Command(
    name = "larder",
    description = "A caching network filesystem.",
    synopsisSubcommandLabel = "COMMAND",
    footer = "%nRun 'larder help COMMAND' for a command's flags.")
public final class Larder {
  private static final List<String> NAMES =
      List.of(
          "serve",
          "mount",
          "unmount",
          "status",
          "sync",
          "run",
          "prefetch",
          "pin",
          "pins",
          "unpin",
          "evict",
          "limit",
          "pending",
          "history",
          "restore",
          "resolve",
          "recover",
          "key",
          "doctor");

  @Option(
      names = {"-h", "--help"},
      usageHelp = true,
      description = "Show this help.")
  boolean help;

  @Option(
      names = {"-V", "--version"},
      versionHelp = true,
      description = "Show the version.")
  boolean version;

  private Larder() {}

  /** Runs a command line, and returns its exit code. */
  public static int run(String... typed) {
    String[] arguments = Aliases.expand(typed, NAMES);
    // Before any library can ask for a logger.
    System.setProperty("java.util.logging.manager", Logging.LastingManager.class.getName());
    NativeLibraries.locate();
    if (arguments.length > 0 && List.of("mount", "serve").contains(arguments[0])) {
      WarmUp.start();
    }
    // Reading a command's annotations takes time, so read only those of the one in use.
    boolean known = arguments.length > 0 && NAMES.contains(arguments[0]);
    CommandLine command = commandLine(known ? List.of(arguments[0]) : NAMES);
    if (arguments.length == 0) {
      command.usage(command.getErr());
      return ExitCode.USAGE.number();
    }
    return command.execute(arguments);
  }

  /** The whole tree of commands. */
  public static CommandLine commandLine() {
    return commandLine(NAMES);
  }

  public static String version() {
    return Build.VERSION;
  }

  private static CommandLine commandLine(List<String> names) {
    // Each of these would load classes that no command needs.
    System.setProperty("picocli.converters.excludes", "java.(sql|time).*");
    System.setProperty("picocli.disable.closures", "true");
    CommandLine root = new CommandLine(new Larder());
    root.getCommandSpec().version("larder " + version());
    for (String name : names) {
      // The flags after the command that "run" is given are that command's.
      root.addSubcommand(new CommandLine(subcommand(name)).setStopAtPositional(name.equals("run")));
    }
    return root.registerConverter(Path.class, converter(Larder::localPath))
        .registerConverter(Endpoint.class, converter(ListenAddresses::parse))
        .registerConverter(BandwidthLimit.class, converter(Rates::parse))
        .registerConverter(Duration.class, converter(Durations::parse))
        .setCaseInsensitiveEnumValuesAllowed(true)
        .setOverwrittenOptionsAllowed(true)
        // Arguments are names of files: "@x" and "${x}" mean themselves.
        .setExpandAtFiles(false)
        .setInterpolateVariables(false)
        .setOut(new PrintWriter(Terminal.OUT, true, UTF_8))
        .setErr(new PrintWriter(Terminal.ERR, true, UTF_8))
        .setParameterExceptionHandler((mistake, arguments) -> explain(mistake))
        .setExecutionExceptionHandler((cause, command, parsed) -> Failure.of(cause).report());
  }

  private static Object subcommand(String name) {
    return switch (name) {
      case "serve" -> new ServeCommand();
      case "mount" -> new MountCommand();
      case "unmount" -> new UnmountCommand();
      case "status" -> new StatusCommand();
      case "sync" -> new SyncCommand();
      case "run" -> new RunCommand();
      case "prefetch" -> new CacheCommand.Prefetch();
      case "pin" -> new CacheCommand.Pin();
      case "pins" -> new PinsCommand();
      case "unpin" -> new CacheCommand.Unpin();
      case "evict" -> new CacheCommand.Evict();
      case "limit" -> new LimitCommand();
      case "pending" -> new PendingCommand();
      case "history" -> new HistoryCommand();
      case "restore" -> new RestoreCommand();
      case "resolve" -> new ResolveCommand();
      case "recover" -> new RecoverCommand();
      case "key" -> new KeyCommand();
      case "doctor" -> new DoctorCommand();
      default -> throw new IllegalArgumentException(name);
    };
  }

  /** Adapts a parser whose exceptions speak to the user, so that picocli adds no Java to them. */
  static <T> ITypeConverter<T> converter(Function<String, T> parser) {
    return text -> {
      try {
        return parser.apply(text);
      } catch (IllegalArgumentException | SetupException e) {
        throw new TypeConversionException(e.getMessage());
      }
    };
  }

  /** An export, mount point, key file or directory of Larder's own, which the JDK must open. */
  static Path localPath(String typed) {
    Path path = UserPaths.resolved(UserPaths.absolute(typed));
    String text = NativeText.text(path);
    if (!NativeText.isUtf8(text)) {
      throw new SetupException(
          SetupException.Kind.INPUT, "the path " + text + " is not UTF-8; rename it");
    }
    return path;
  }

  private static int explain(ParameterException mistake) {
    String fix = "see '" + mistake.getCommandLine().getCommandSpec().qualifiedName() + " --help'";
    if (mistake instanceof UnmatchedArgumentException unknown
        && !unknown.getSuggestions().isEmpty()) {
      fix = "did you mean " + unknown.getSuggestions().get(0) + "?";
    }
    return new Failure(ExitCode.USAGE, mistake.getMessage() + "; " + fix).report();
  }
}
