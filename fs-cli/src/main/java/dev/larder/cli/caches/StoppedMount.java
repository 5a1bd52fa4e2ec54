package dev.larder.cli.caches;

import static java.util.Objects.requireNonNull;

import dev.larder.cli.control.KeptReport;
import dev.larder.cli.control.PendingReport;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.Terminal;
import dev.larder.proxy.IdleCache;
import dev.larder.proxy.KeptItem;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** Reads a cache whose mount is not running. */
public final class StoppedMount implements WorkSource {
  private final Path directory;
  private final IdleCache cache;
  private final Map<String, KeptItem> items = new LinkedHashMap<>();

  public StoppedMount(Path directory) {
    this.directory = directory;
    cache = new IdleCache(directory);
    cache.kept().forEach(item -> items.put(item.id(), item));
  }

  @Override
  public Path place() {
    return directory;
  }

  @Override
  public Optional<Path> mounted() {
    return Optional.empty();
  }

  @Override
  public String arguments() {
    return "--cache-dir " + Terminal.quoted(directory);
  }

  @Override
  public List<PendingReport> pending() {
    return cache.pending().stream().map(PendingReport::of).toList();
  }

  @Override
  public List<KeptReport> kept() {
    return items.values().stream().map(KeptReport::of).toList();
  }

  @Override
  public Optional<String> gap() {
    return Optional.of("the mount is not running");
  }

  @Override
  public String pathOf(String id) {
    KeptItem item = item(id);
    return NativeText.decode(item.copy().orElse(item.path()).bytes());
  }

  @Override
  public void read(String id, Path file, FileChannel open) {
    cache.export(item(id), file);
  }

  @Override
  public void discard(String id) {
    cache.discard(item(id));
  }

  private KeptItem item(String id) {
    return requireNonNull(items.get(id));
  }

  @Override
  public void close() {
    cache.close();
  }
}
