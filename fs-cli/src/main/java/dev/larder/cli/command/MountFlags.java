package dev.larder.cli.command;

import dev.larder.cli.conflicts.ConflictHook;
import dev.larder.cli.input.Durations;
import dev.larder.cli.input.MountOptions;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Key;
import dev.larder.proxy.Mount;
import dev.larder.proxy.MountConfig;
import dev.larder.proxy.Writing;
import dev.larder.proxy.remote.BandwidthLimit;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.Stack;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.IParameterPreprocessor;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;

/** The flags that say how a mount behaves. */
final class MountFlags {
  /** When a mount asks the server whether a cached file is current. */
  record Validation(boolean always, Duration trustedFor) {
    static final Validation LEASE = new Validation(false, Duration.ZERO);

    static Validation parse(String text) {
      if (text.equalsIgnoreCase("lease") || text.equalsIgnoreCase("always")) {
        return new Validation(text.equalsIgnoreCase("always"), Duration.ZERO);
      } else if (!text.matches("(?s).*[0-9].*")) {
        throw new IllegalArgumentException(
            "'" + text + "' is not lease, always, or a time such as 5s");
      }
      return new Validation(false, Durations.parse(text));
    }
  }

  /** What cached data does while the server is unreachable. */
  enum WhenOffline {
    READ,
    WRITE,
    FAIL
  }

  /** What an fsync waits for. */
  enum Fsync {
    SERVER,
    LOCAL
  }

  /** Where conflict copies go. */
  enum CopyPlace {
    BESIDE,
    ASIDE
  }

  /** Which files leave a full cache first. */
  enum Eviction {
    LRU,
    FREQUENCY
  }

  @Option(
      names = "--key-file",
      paramLabel = "FILE",
      description =
          "The server's key, or one from 'larder key add' (default: ~/.config/larder/key).")
  @Nullable Path keyFile;

  @Option(
      names = "--cache-dir",
      paramLabel = "DIR",
      description =
          "Where copies and unsent work are kept (default: under ~/.cache/larder, or from the first --write-back on under ~/.local/state/larder/caches).")
  @Nullable Path cacheDirectory;

  @Option(
      names = "--cache-size",
      paramLabel = "SIZE",
      converter = SizeConverter.class,
      description =
          "A hard bound on the cache, in binary units (default: 10G). 0 turns caching off.")
  long cacheSize = 10L << 30;

  @Option(
      names = "--eviction",
      paramLabel = "lru|frequency",
      description = "Evict the least recently used files (default), or the least often used.")
  Eviction eviction = Eviction.LRU;

  @Option(names = "--read-only", description = "Refuse all changes.")
  boolean readOnly;

  @Option(
      names = "--validate",
      paramLabel = "lease|always|TIME",
      converter = ValidationConverter.class,
      description =
          "Trust cached files while the server's lease lasts (default), or ask on every open. With a time such as 5s, also trust them that long where there are no leases, as on NFS.")
  Validation validation = Validation.LEASE;

  @Option(
      names = "--isolate",
      description =
          "Give every open its own view and every writer a private copy, also within this mount.")
  boolean isolate;

  @Option(names = "--write-through", description = "Return from a write once the server has it.")
  boolean writeThrough;

  @Option(
      names = "--write-back",
      description =
          "Complete changes on this machine, and send them in the background. fsync and 'larder sync' wait for the server.")
  boolean writeBack;

  @Option(
      names = "--fsync",
      paramLabel = "server|local",
      description =
          "With --write-back: fsync waits for the server (default), or only for this machine's disk.")
  @Nullable Fsync fsync;

  @Option(
      names = "--laptop",
      description =
          "For a slow, unsteady link: --write-back, --when-offline write, --fsync local and --follow-appends.")
  boolean laptop;

  @Option(
      names = "--follow-appends",
      description = "Let open files grow when another machine appends, for tail -f.")
  boolean followAppends;

  @Option(
      names = "--no-events",
      description = "Do not tell file watchers (inotify) of changes that are made elsewhere.")
  boolean noEvents;

  @Option(
      names = "--bandwidth-limit",
      paramLabel = "UP[:DOWN]",
      description =
          "The most content to move in a second: 1M each way, 500K:2M, or 500K:off. 'larder limit' changes it.")
  BandwidthLimit bandwidthLimit = BandwidthLimit.NONE;

  @Option(
      names = "--timeout",
      paramLabel = "TIME",
      description =
          "How long a call waits for a silent server: seconds, or 500ms, 30s, 2m (default: 30, or 3 with --when-offline write).")
  @Nullable Duration timeout;

  @Option(
      names = "--when-offline",
      paramLabel = "read|write|fail",
      description =
          "While the server is unreachable, read what is cached (default), change it too (which implies --write-back), or refuse.")
  @Nullable WhenOffline whenOffline;

  @Option(
      names = "--conflicts",
      paramLabel = "beside|aside",
      description =
          "Leave conflict copies beside their files (default), or move them out of the tree, for 'larder resolve'.")
  CopyPlace conflicts = CopyPlace.BESIDE;

  @Option(
      names = "--on-conflict",
      paramLabel = "COMMAND",
      converter = HookConverter.class,
      description =
          "Run this program for each new conflict, with the file's path as its last argument.")
  @Nullable ConflictHook onConflict;

  @Option(
      names = "--offline",
      description = "Start from the cache, without waiting for the server.")
  boolean offline;

  @Option(
      names = "-o",
      paramLabel = "OPTIONS",
      preprocessor = OptionExpander.class,
      description =
          "Comma-separated FUSE options, such as allow_other. Long flags work here too, without their dashes: cache-size=1G.")
  List<String> options = new ArrayList<>();

  @Option(
      names = "--sloppy",
      description = "Leave out unknown options of -o instead of failing, as mount -s does.")
  boolean sloppy;

  Writing writing() {
    return writesOffline() ? Writing.OFFLINE : writeBack ? Writing.BACK : Writing.AT_CLOSE;
  }

  private boolean writesOffline() {
    return whenOffline == null ? laptop : whenOffline == WhenOffline.WRITE;
  }

  boolean syncsLocally() {
    return fsync == null ? laptop : fsync == Fsync.LOCAL;
  }

  private String writeBackFlag() {
    return laptop ? "--laptop" : writesOffline() ? "--when-offline write" : "--write-back";
  }

  Duration timeout() {
    // A mount that can go on alone should not keep programs waiting.
    return timeout != null ? timeout : Duration.ofSeconds(writesOffline() ? 3 : 30);
  }

  /** Returns the options that {@code --sloppy} has left out. */
  List<String> dropUnknownOptions() {
    List<String> unknown =
        options.stream().filter(option -> sloppy && !MountOptions.isKnownToFuse(option)).toList();
    options.removeAll(unknown);
    return unknown;
  }

  void requireCompatible() {
    writeBack |= laptop || writesOffline();
    followAppends |= laptop;
    if (syncsLocally() && !writeBack) {
      throw new Failure(
          ExitCode.USAGE, "--fsync local needs a journal to keep the changes in; add --write-back");
    }
    if (writesOffline() && cacheSize == 0) {
      throw new Failure(
          ExitCode.USAGE,
          writeBackFlag() + " keeps your work in the cache, so --cache-size cannot be 0");
    }
    refuseWithWriteBack(
        writeThrough, "--write-through, which makes every write wait for the server");
    refuseWithWriteBack(isolate, "--isolate, which gives every writer a private copy");
    refuseWithWriteBack(readOnly, "--read-only (ro), which allows no changes");
  }

  private void refuseWithWriteBack(boolean given, String flag) {
    if (writeBack && given) {
      throw new Failure(
          ExitCode.USAGE, writeBackFlag() + " cannot be combined with " + flag + "; give only one");
    }
  }

  MountConfig config(List<Endpoint> servers, Key key, Path mountPoint, Path cache) {
    return new MountConfig(
        servers,
        key,
        mountPoint,
        cache,
        /* adoptCache= */ cacheDirectory == null,
        cacheSize,
        List.copyOf(options),
        timeout(),
        readOnly,
        validation.always(),
        isolate,
        writeThrough,
        followAppends,
        whenOffline == WhenOffline.FAIL,
        offline,
        eviction == Eviction.FREQUENCY);
  }

  void applyTo(Mount mount, Path mountPoint) {
    if (syncsLocally()) {
      mount.syncLocally();
    }
    ConflictHook hook = onConflict;
    if (hook != null || conflicts == CopyPlace.ASIDE) {
      mount.attendToConflicts(
          conflicts == CopyPlace.ASIDE,
          hook == null ? path -> {} : path -> hook.tell(mountPoint, path));
    }
  }

  static final class HookConverter implements ITypeConverter<ConflictHook> {
    @Override
    public ConflictHook convert(String text) throws Exception {
      return Larder.converter(ConflictHook::parse).convert(text);
    }
  }

  static final class ValidationConverter implements ITypeConverter<Validation> {
    @Override
    public Validation convert(String text) throws Exception {
      return Larder.converter(Validation::parse).convert(text);
    }
  }

  static final class SizeConverter implements ITypeConverter<Long> {
    /** The cache counts anything smaller as none. */
    private static final long SMALLEST_CACHE = 256 << 10;

    @Override
    public Long convert(String text) throws Exception {
      return Larder.converter(SizeConverter::parse).convert(text);
    }

    private static long parse(String text) {
      long bytes = Sizes.parse(text);
      if (bytes < SMALLEST_CACHE && text.matches(".*[1-9].*")) {
        throw new IllegalArgumentException(
            "'"
                + text
                + "' is "
                + Sizes.format(bytes)
                + ", and a cache needs at least 256K; add a unit, as in 500M, or give 0 for no cache");
      }
      return bytes;
    }
  }

  /** Turns Larder's own options in {@code -o} into flags, and keeps the rest for FUSE. */
  static final class OptionExpander implements IParameterPreprocessor {
    /** These decide whether to go to the background, which happens before any parsing. */
    private static final Set<String> FLAGS_ONLY = Set.of("--foreground", "--help");

    @Override
    @SuppressWarnings("JdkObsolete") // The stack is picocli's.
    public boolean preprocess(
        Stack<String> arguments, CommandSpec command, ArgSpec self, Map<String, Object> info) {
      if (arguments.isEmpty()) {
        return false;
      }
      List<String> forFuse = new ArrayList<>();
      List<String> flags = new ArrayList<>();
      for (String option : split(arguments.pop(), command)) {
        String name = MountOptions.name(option);
        String flag =
            name.equals("ro")
                ? "--read-only"
                : "--" + name.replace('_', '-').toLowerCase(Locale.ROOT);
        if (name.equals("remount")) {
          throw new ParameterException(
              command.commandLine(),
              "'remount' cannot be given with -o here; as root, run: mount -o remount,ro DIR");
        } else if (FLAGS_ONLY.contains(flag)) {
          throw new ParameterException(
              command.commandLine(), "'" + name + "' cannot be given with -o");
        } else if (command.optionsMap().containsKey(flag)) {
          if (name.equals(option) && command.findOption(flag).arity().min() > 0) {
            throw new ParameterException(
                command.commandLine(), "write the option as " + name + "=VALUE");
          }
          flags.add(0, flag + option.substring(name.length()));
        } else if (!MountOptions.isForTheSystem(option)) {
          forFuse.add(option);
        }
      }
      arguments.addAll(flags);
      List<String> all = new ArrayList<>(self.<List<String>>getValue());
      all.addAll(forFuse);
      self.setValue(all);
      return true;
    }

    private static List<String> split(String options, CommandSpec command) {
      try {
        return MountOptions.split(options);
      } catch (IllegalArgumentException e) {
        throw new ParameterException(command.commandLine(), e.getMessage());
      }
    }
  }
}
