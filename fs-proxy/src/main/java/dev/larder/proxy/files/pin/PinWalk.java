package dev.larder.proxy.files.pin;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.proxy.cache.PinnedPath;
import dev.larder.proxy.files.ahead.TreeWalker;
import dev.larder.proxy.files.open.TreeFetcher;
import dev.larder.proxy.metadata.ChangeWatch;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** One look at what pins cover. Not thread-safe. */
final class PinWalk implements GitFiles.Tree {
  /** One version of a file, as one parser reads it. */
  record Source(long file, Version version, Class<?> type) {}

  /** A larger file of rules, or index, is not read. */
  private static final long LARGEST_PARSED = 256 << 20;

  /** The files to keep, each under one of its names. */
  final Map<Ref, Attr> files = new LinkedHashMap<>();

  /** Everything whose attributes or listing it takes to reach and list those files. */
  final Set<Long> names = new HashSet<>();

  /** For the next walk, which need not read these again. */
  final Map<Source, Object> parsed = new HashMap<>();

  final ChangeWatch watch;

  private final Metadata metadata;
  private final TreeWalker walker;
  private final TreeFetcher fetcher;
  private final Map<Source, Object> parsedEarlier;
  private final LongConsumer onName;
  private final Set<Long> fileIds = new HashSet<>();
  private final GitFiles git = new GitFiles(this);

  /** {@code onName} hears of each of the {@link #names} before it is read. */
  PinWalk(
      Metadata metadata,
      TreeWalker walker,
      TreeFetcher fetcher,
      ChangeWatch watch,
      Map<Source, Object> parsedEarlier,
      LongConsumer onName) {
    this.metadata = metadata;
    this.walker = walker;
    this.fetcher = fetcher;
    this.watch = watch;
    this.parsedEarlier = parsedEarlier;
    this.onName = onName;
  }

  /** Unless {@code mustExist}, it leaves out what is missing and what the server may not read. */
  void add(PinnedPath pin, boolean mustExist) {
    GitIgnores above = pin.gitignore() ? ignoresAbove(pin.path()) : null;
    Guide guide = new Guide(pin.path(), IgnoreRules.ofPatterns(pin.excludes()), above);
    walker.filesBelow(pin.path(), mustExist, watch, this::meet, guide).forEach(this::addFile);
  }

  /** Null within a repository's own directory, to which no rules apply. */
  private @Nullable GitIgnores ignoresAbove(RemotePath path) {
    if (path.names().contains(GitIgnores.GIT)) {
      return null;
    }
    GitIgnores ignores = GitIgnores.NONE;
    for (int depth = 0; depth < path.names().size(); depth++) {
      ignores = ignores.inside(new RemotePath(path.names().subList(0, depth)), git);
    }
    return ignores;
  }

  private void addFile(Ref ref, Attr attr) {
    if (fileIds.add(ref.id())) {
      files.put(ref, attr);
    }
  }

  private void meet(long id) {
    if (names.add(id)) {
      onName.accept(id);
    }
  }

  @Override
  public Optional<Attr> find(RemotePath path) {
    return unlessDenied(() -> walker.resolve(path, watch, this::meet));
  }

  @Override
  public List<Name> list(RemotePath directory) {
    Optional<Ref> found =
        find(directory).filter(Attr::isDirectory).map(attr -> new Ref(attr.id(), directory));
    // A new shared index comes with a new index, so that is the one name to watch.
    found.ifPresent(ref -> watch.addName(ref.id(), Name.of("index")));
    return unlessDenied(() -> found.map(ref -> metadata.list(ref.id(), () -> ref)))
        .orElse(List.of())
        .stream()
        .map(Listed::name)
        .toList();
  }

  @Override
  public <T> Optional<T> parse(RemotePath file, Class<T> type, Function<byte[], T> parser) {
    Attr attr = find(file).filter(it -> it.isFile() && it.size() <= LARGEST_PARSED).orElse(null);
    if (attr == null) {
      return Optional.empty();
    }
    Ref ref = new Ref(attr.id(), file);
    Source source = new Source(attr.id(), attr.version(), type);
    Optional<T> result =
        Optional.ofNullable(type.cast(parsed.getOrDefault(source, parsedEarlier.get(source))))
            .or(() -> unlessDenied(() -> Optional.of(parser.apply(fetcher.read(ref, attr)))));
    if (result.isPresent()) {
      parsed.put(source, result.get());
      addFile(ref, attr);
    }
    return result;
  }

  private static <T> Optional<T> unlessDenied(Supplier<Optional<T>> reading) {
    try {
      return reading.get();
    } catch (FsException e) {
      if (!e.is(Errno.EACCES)) {
        throw e;
      }
      return Optional.empty();
    }
  }

  /** Applies one pin's rules. The pin's own path is never left out. */
  private final class Guide implements TreeWalker.Guide {
    private final RemotePath top;
    private final IgnoreRules excludes;
    private final @Nullable GitIgnores ignores;

    Guide(RemotePath top, IgnoreRules excludes, @Nullable GitIgnores ignores) {
      this.top = top;
      this.excludes = excludes;
      this.ignores = ignores;
    }

    @Override
    public TreeWalker.Guide inside(RemotePath directory) {
      return ignores == null ? this : new Guide(top, excludes, ignores.inside(directory, git));
    }

    @Override
    public Optional<TreeWalker.Guide> forEntry(RemotePath path, boolean isDirectory) {
      List<String> steps = GitIgnores.namesOf(path);
      List<String> belowTop = steps.subList(top.names().size(), steps.size());
      if (excludes.ignores(belowTop, isDirectory).orElse(false)) {
        return Optional.empty();
      }
      if (ignores == null || path.last().equals(GitIgnores.GIT)) {
        return Optional.of(new Guide(top, excludes, null));
      }
      return ignores.forEntry(steps, isDirectory).map(below -> new Guide(top, excludes, below));
    }
  }
}
