package dev.larder.proxy.cache;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Sealed;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.List;

/**
 * The cache's file of pins.
 *
 * @param kept the files that are not evicted, which protects them before the paths can be walked
 * @param ranks one for each file that the pins cover, kept or not
 * @param leftOut the files that did not fit
 */
public record PinFile(
    List<PinnedPath> pins, List<Long> kept, List<Rank> ranks, PinShortfall leftOut) {
  /**
   * When a file came under a pin.
   *
   * @param place a hash of its path, by which a file that replaces it inherits the rank
   * @param arrival 0 if it was there when the pin was made, and higher the later it came
   */
  public record Rank(long file, int place, long arrival) {}

  /** The first record, which is all that older releases write and read. */
  private record Plain(List<RemotePath> paths, List<Long> files) {}

  private record Details(
      int format, List<PinnedPath> pins, List<Rank> ranks, PinShortfall leftOut) {}

  public static final PinFile EMPTY =
      new PinFile(List.of(), List.of(), List.of(), PinShortfall.NONE);

  private static final int FORMAT = 1;

  public static PinFile read(CacheDir directory) {
    ByteBuffer in = ByteBuffer.wrap(Disk.read(directory.file(CacheDir.PINS)).orElse(new byte[0]));
    Plain plain = Sealed.next(Plain.class, in).orElse(new Plain(List.of(), List.of()));
    return Sealed.next(Details.class, in)
        .filter(details -> details.format == FORMAT)
        .map(details -> new PinFile(details.pins, plain.files, details.ranks, details.leftOut))
        .orElseGet(
            () ->
                new PinFile(
                    plain.paths.stream().map(PinnedPath::whole).toList(),
                    plain.files,
                    plain.files.stream().map(file -> new Rank(file, 0, 0)).toList(),
                    PinShortfall.NONE));
  }

  public List<RemotePath> paths() {
    return pins.stream().map(PinnedPath::path).toList();
  }

  /** Replaces the file durably. Returns false if the cache has no room. */
  public boolean store(FileCache cache) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.writeBytes(Sealed.seal(new Plain(paths(), kept)));
    out.writeBytes(Sealed.seal(new Details(FORMAT, pins, ranks, leftOut)));
    return cache.store(CacheDir.PINS, out.toByteArray(), true);
  }
}
