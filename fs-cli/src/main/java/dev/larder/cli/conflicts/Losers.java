package dev.larder.cli.conflicts;

import static java.util.Objects.requireNonNull;

import dev.larder.cli.caches.KeptFiles;
import dev.larder.cli.input.Locations;
import dev.larder.cli.input.NativeText;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Mode;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.List;
import java.util.Locale;
import org.jspecify.annotations.Nullable;

/**
 * Keeps what loses a conflict before anything is changed: in the history, or else on this machine.
 */
final class Losers {
  private static final DateTimeFormatter TIME =
      DateTimeFormatter.ofPattern("yyyyMMdd-HHmmss-", Locale.ROOT).withZone(ZoneOffset.UTC);

  private final ConflictedMount mount;
  private @Nullable Path directory;
  private boolean usedHistory;

  Losers(ConflictedMount mount) {
    this.mount = mount;
  }

  /** {@code side} is "mine" or "theirs". It returns when they are durable. */
  void keep(List<Part> parts, String side) throws IOException {
    long total = mount.inHistory().get();
    for (Part part : parts) {
      total += Blocks.wholePages(part.size());
    }
    for (Part part : parts) {
      if (!part.isFile() && !Mode.is(part.mode(), Mode.SYMLINK)) {
        continue;
      }
      if (mount.keepInHistory(part, total)) {
        mount.inHistory().set(total);
        usedHistory = true;
      } else {
        save(part, side);
      }
    }
  }

  private void save(Part part, String side) throws IOException {
    Path home = Locations.resolvedHome();
    if (directory == null) {
      // The directory is private, since the files' own modes are not kept.
      directory =
          Files.createTempDirectory(Files.createDirectories(home), TIME.format(Instant.now()));
    }
    Path target = NativeText.below(directory, side + "/" + NativeText.decode(part.path().bytes()));
    Files.createDirectories(requireNonNull(target.getParent()));
    if (part.isFile()) {
      try (InputStream content = part.open()) {
        Files.copy(content, target);
      }
      KeptFiles.sync(target);
    } else {
      Files.copy(part.file(), target, LinkOption.NOFOLLOW_LINKS);
    }
    for (Path above = target; above.startsWith(home); ) {
      above = requireNonNull(above.getParent());
      KeptFiles.sync(above);
    }
  }

  /** Where they are, as the end of a line; empty if nothing had to be kept. */
  String whereabouts() {
    if (directory != null) {
      return (usedHistory
              ? "; what lost is in 'larder history' and in "
              : "; the server's history cannot keep what lost, so that is in ")
          + NativeText.text(directory);
    }
    return usedHistory ? "; what lost is in 'larder history'" : "";
  }
}
