package dev.larder.proxy.cache;

/**
 * What the pins cover and the cache does not keep.
 *
 * @param reason empty if it keeps everything
 */
public record PinShortfall(long files, long bytes, String reason) {
  public static final PinShortfall NONE = new PinShortfall(0, 0, "");
}
