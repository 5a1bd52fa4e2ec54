package dev.larder.server.support;

/** The hash behind ids and stamps. Both are stored, so it must never change. */
public final class Hashing {
  private Hashing() {}

  public static long mix(long value) {
    long mixed = (value ^ (value >>> 30)) * 0xbf58476d1ce4e5b9L;
    mixed = (mixed ^ (mixed >>> 27)) * 0x94d049bb133111ebL;
    return mixed ^ (mixed >>> 31);
  }

  public static long mix(long seed, long value) {
    return mix(mix(seed + 1) + value);
  }

  public static long mix(long seed, byte[] bytes) {
    long hash = mix(seed, bytes.length);
    long word = 0;
    for (int i = 0; i < bytes.length; i++) {
      word = (word << 8) | (bytes[i] & 0xff);
      if (i % 8 == 7 || i == bytes.length - 1) {
        hash = mix(hash, word);
        word = 0;
      }
    }
    return hash;
  }
}
