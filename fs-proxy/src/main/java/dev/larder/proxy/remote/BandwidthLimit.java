package dev.larder.proxy.remote;

/** The bytes of content that may move in a second, in each direction. 0 is no limit. */
public record BandwidthLimit(long up, long down) {
  public static final BandwidthLimit NONE = new BandwidthLimit(0, 0);
}
