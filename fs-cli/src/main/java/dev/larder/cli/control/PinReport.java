package dev.larder.cli.control;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Text;
import dev.larder.proxy.Mount;
import dev.larder.proxy.cache.PinnedPath;
import dev.larder.proxy.files.CacheUse;
import java.util.List;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * One pin. The components are the fields of {@code larder pins --json}.
 *
 * @param error why its files cannot be counted, as when the path is gone
 */
public record PinReport(
    String mountPoint,
    String path,
    long files,
    long bytes,
    long cachedFiles,
    @Nullable String error,
    List<String> exclude,
    boolean gitignore) {
  public PinReport {
    // The report of an older mount lacks it.
    exclude = Objects.requireNonNullElse(exclude, List.of());
  }

  /** The released form, for a pin that leaves nothing out. */
  public PinReport(
      String mountPoint,
      String path,
      long files,
      long bytes,
      long cachedFiles,
      @Nullable String error) {
    this(mountPoint, path, files, bytes, cachedFiles, error, List.of(), false);
  }

  static List<PinReport> of(Mount mount, String mountPoint) {
    return mount.pinsWithRules().stream().map(pin -> of(mount, mountPoint, pin)).toList();
  }

  private static PinReport of(Mount mount, String mountPoint, PinnedPath pin) {
    CacheUse use = new CacheUse(0, 0, 0, 0, 0);
    String error = null;
    try {
      use = mount.useOf(pin);
    } catch (FsException e) {
      error = e.getMessage();
    }
    return new PinReport(
        mountPoint,
        pin.path().toString(),
        use.files(),
        use.bytes(),
        use.cachedFiles(),
        error,
        pin.excludes().stream().map(each -> Text.printable(each.getBytes(ISO_8859_1))).toList(),
        pin.gitignore());
  }
}
