package dev.larder.cli.control;

import dev.larder.protocol.FsException;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.Mount;
import dev.larder.proxy.files.CacheUse;
import java.util.ArrayList;
import java.util.List;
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
    @Nullable String error) {
  static List<PinReport> of(Mount mount, String mountPoint) {
    List<PinReport> pins = new ArrayList<>();
    for (RemotePath path : mount.pins()) {
      String shown = path.isRoot() ? "." : path.toString();
      try {
        CacheUse use = mount.useOf(path);
        pins.add(
            new PinReport(mountPoint, shown, use.files(), use.bytes(), use.cachedFiles(), null));
      } catch (FsException e) {
        pins.add(new PinReport(mountPoint, shown, 0, 0, 0, e.getMessage()));
      }
    }
    return pins;
  }
}
