package dev.larder.cli.caches;

import dev.larder.cli.input.Locations;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.FsException;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.wire.Reply;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.function.Supplier;
import java.util.stream.Stream;

/**
 * Finds the cache for a mount without {@code --cache-dir}. A cache belongs to an export and a mount
 * point, however the address is spelled. One with unsent work is never given to another export.
 */
public final class CacheChooser {
  /** How long an offline start waits to hear which export an unknown address means. */
  private static final long OFFLINE_WAIT_MILLIS = 1500;

  private final Path usualHome;
  private final Path lastingHome;
  private final CacheOrigin mount;
  private final Consumer<String> notes;

  /** {@code notes} hears what the user should know of the choice. */
  public CacheChooser(Path usualHome, Path lastingHome, CacheOrigin mount, Consumer<String> notes) {
    this.usualHome = usualHome;
    this.lastingHome = lastingHome;
    this.mount = mount;
    this.notes = notes;
  }

  /** Returns the directory, ready for the mount. It asks the server only if there is a choice. */
  public Path choose(
      boolean writeBack, boolean offline, Supplier<CompletableFuture<Reply.Welcome>> ask)
      throws IOException {
    List<FoundCache> caches =
        FoundCache.in(List.of(lastingHome, usualHome), mount.mountPoint()).stream()
            .filter(cache -> cache.origin().isPresent() || hasThisAddress(cache))
            .toList();
    Optional<FoundCache> known =
        first(caches, cache -> hasThisAddress(cache) && cache.contents().hasListings());
    if (caches.isEmpty()) {
      return marked(unusedPlace(writeBack), mount);
    } else if (offline && known.isPresent()) {
      return marked(placed(bestBeside(known.get(), caches), writeBack), mount);
    }
    Optional<Reply.Welcome> welcome = await(ask.get(), offline);
    return welcome.isPresent()
        ? marked(placeFor(welcome.get(), caches, writeBack), mount)
        : guess(caches, writeBack);
  }

  private Path placeFor(Reply.Welcome welcome, List<FoundCache> caches, boolean writeBack)
      throws IOException {
    Predicate<FoundCache> isIdle = cache -> !cache.contents().holdsUnsentWork();
    Predicate<FoundCache> isRelated =
        cache -> namesTheSameDirectory(cache) && cache.contents().sharesOriginWith(welcome);
    Optional<FoundCache> usable =
        bestOf(OptionalLong.of(welcome.export()), caches)
            .or(
                () ->
                    first(
                        caches,
                        cache ->
                            hasThisAddress(cache)
                                && cache.contents().export().isEmpty()
                                && isIdle.test(cache)))
            .or(() -> first(caches, isRelated.and(isIdle)));
    Optional<FoundCache> source = usable.isPresent() ? Optional.empty() : first(caches, isRelated);
    if (source.isPresent()) {
      // Its work stays where it is, with all that is needed to get it out.
      Path copy = marked(unusedPlace(writeBack), mount);
      source.get().contents().copyCleanPartTo(copy);
      return copy;
    }
    usable =
        usable.or(
            () ->
                first(
                    caches,
                    cache ->
                        hasThisAddress(cache)
                            && (isIdle.test(cache) || cache.contents().export().isEmpty())));
    return usable.isPresent() ? placed(usable.get(), writeBack) : unusedPlace(writeBack);
  }

  /** With no server to ask, only the key or the host's name tells which export is meant. */
  private Path guess(List<FoundCache> caches, boolean writeBack) throws IOException {
    for (FoundCache cache : caches) {
      CacheOrigin last = cache.origin().orElse(null);
      if (last != null
          && last.server().equals(mount.server())
          && namesTheSameDirectory(cache)
          && cache.contents().hasListings()) {
        notes.accept(
            mount.address()
                + " does not answer; starting from the cache of "
                + last.address()
                + ", which was last mounted here with this server's key or name");
        // The address stays unconfirmed until a server answers at it.
        return marked(placed(bestBeside(cache, caches), writeBack), last);
      }
    }
    first(caches, cache -> cache.contents().hasListings())
        .flatMap(FoundCache::origin)
        .ifPresent(
            last ->
                notes.accept(
                    "to start offline from the cache that was last used here, mount "
                        + last.address()));
    Optional<FoundCache> own = first(caches, this::hasThisAddress);
    return marked(own.isPresent() ? placed(own.get(), writeBack) : unusedPlace(writeBack), mount);
  }

  private FoundCache bestBeside(FoundCache cache, List<FoundCache> caches) {
    return bestOf(cache.contents().export(), caches).orElse(cache);
  }

  // The first release made one cache for each spelling, so an export can have several.
  private Optional<FoundCache> bestOf(OptionalLong export, List<FoundCache> caches) {
    return caches.stream()
        .filter(cache -> export.isPresent() && cache.contents().export().equals(export))
        .min(
            Comparator.comparing((FoundCache cache) -> !cache.contents().hasJournal())
                .thenComparing(cache -> !cache.contents().holdsUnsentWork())
                .thenComparing(cache -> !cache.directory().startsWith(lastingHome)));
  }

  private Path placed(FoundCache cache, boolean writeBack) throws IOException {
    if (!writeBack || cache.directory().startsWith(lastingHome)) {
      return cache.directory();
    }
    Path sameName = lastingHome.resolve(usualHome.relativize(cache.directory()));
    Path lasting = Files.exists(sameName, LinkOption.NOFOLLOW_LINKS) ? unusedPlace(true) : sameName;
    new CacheMove(cache.directory(), lasting).run().ifPresent(notes);
    return lasting;
  }

  // The first name is the one under which the first release looks.
  private Path unusedPlace(boolean writeBack) {
    for (int number = 0; ; number++) {
      String name = nameFor(number == 0 ? mount.address() : mount.address() + "\0" + number);
      if (Stream.of(usualHome, lastingHome)
          .noneMatch(home -> Files.exists(home.resolve(name), LinkOption.NOFOLLOW_LINKS))) {
        return (writeBack ? lastingHome : usualHome).resolve(name);
      }
    }
  }

  private boolean hasThisAddress(FoundCache cache) {
    return cache
        .origin()
        .map(origin -> origin.address().equals(mount.address()))
        .orElseGet(() -> cache.directory().endsWith(nameFor(mount.address())));
  }

  // One server can serve many directories, and those are not each other's copies.
  private boolean namesTheSameDirectory(FoundCache cache) {
    return lastName(cache.origin().orElse(mount).address()).equals(lastName(mount.address()));
  }

  private static String lastName(String address) {
    return address
        .replaceFirst("^[^/]*:[0-9]+$", "")
        .replaceAll("/+$", "")
        .replaceFirst("(?s).*[/:]", "");
  }

  private String nameFor(String address) {
    return Locations.cacheName(mount.mountPoint(), address);
  }

  private static Path marked(Path cache, CacheOrigin origin) throws IOException {
    try {
      origin.write(cache);
    } catch (FsException e) {
      // A full disk must not keep anyone from the work in a cache that exists.
      if (!Files.isDirectory(cache)) {
        throw new Failure(
            ExitCode.USAGE,
            "the cache directory "
                + cache
                + " cannot be used ("
                + e.getMessage()
                + "): pass --cache-dir");
      }
    }
    return cache;
  }

  private static Optional<FoundCache> first(List<FoundCache> caches, Predicate<FoundCache> test) {
    return caches.stream().filter(test).findFirst();
  }

  private static Optional<Reply.Welcome> await(
      CompletableFuture<Reply.Welcome> answer, boolean offline) {
    CompletableFuture<Optional<Reply.Welcome>> result = answer.thenApply(Optional::of);
    if (offline) {
      return result
          .exceptionally(failure -> Optional.empty())
          .completeOnTimeout(Optional.empty(), OFFLINE_WAIT_MILLIS, TimeUnit.MILLISECONDS)
          .join();
    }
    try {
      return result.join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof SetupException setup ? setup : e;
    }
  }
}
