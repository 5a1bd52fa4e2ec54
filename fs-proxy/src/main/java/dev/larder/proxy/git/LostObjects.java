package dev.larder.proxy.git;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.IntStream;

/**
 * Finds the files with objects that the mount had and the other side has pruned. Our commits may
 * build on any of them. Those that it has only repacked are not lost.
 */
public final class LostObjects {
  /** A pack's index, in version 2: a header, 256 counts, and the sorted ids. */
  private record PackIndex(byte[] bytes, int idBytes) {
    private static final long MAGIC = 0xff744f63_00000002L;
    private static final int IDS = 8 + 256 * 4;

    static Optional<PackIndex> of(String name, byte[] bytes) {
      PackIndex index = new PackIndex(bytes, (name.length() - PACK.length() - INDEX.length()) / 2);
      boolean isWhole =
          bytes.length >= IDS
              && ByteBuffer.wrap(bytes).getLong() == MAGIC
              && index.count() >= 0
              && IDS + (long) index.count() * index.idBytes <= bytes.length;
      return isWhole ? Optional.of(index) : Optional.empty();
    }

    int count() {
      return ByteBuffer.wrap(bytes).getInt(IDS - 4);
    }

    byte[] id(int position) {
      return Arrays.copyOfRange(bytes, IDS + position * idBytes, IDS + (position + 1) * idBytes);
    }

    boolean has(byte[] id) {
      int low = 0;
      int high = count() - 1;
      while (low <= high) {
        int middle = (low + high) >>> 1;
        int order = Arrays.compareUnsigned(id(middle), id);
        if (order == 0) {
          return true;
        } else if (order < 0) {
          low = middle + 1;
        } else {
          high = middle - 1;
        }
      }
      return false;
    }
  }

  private static final String PACK = "objects/pack/pack-";
  private static final String INDEX = ".idx";
  private static final String LOOSE = "objects/[0-9a-f]{2}/([0-9a-f]{38}|[0-9a-f]{62})";

  private final Set<String> onServer;
  private final List<PackIndex> theirPacks = new ArrayList<>();

  private LostObjects(Set<String> onServer) {
    this.onServer = onServer;
  }

  /**
   * The files to put back, each pack before its index.
   *
   * @param gone the files that the mount had and the server lacks
   * @param read gives the server's file, or the mount's if that is gone
   */
  public static List<String> among(
      List<String> gone, Set<String> onServer, Function<String, Optional<byte[]>> read) {
    Function<String, Optional<PackIndex>> indexAt =
        name -> read.apply(name).flatMap(bytes -> PackIndex.of(name, bytes));
    LostObjects theirs = new LostObjects(onServer);
    if (!gone.isEmpty()) {
      onServer.stream()
          .filter(name -> isIndex(name) && onServer.contains(packOf(name)))
          .forEach(name -> indexAt.apply(name).ifPresent(theirs.theirPacks::add));
    }
    List<String> lost = new ArrayList<>();
    for (String name : gone) {
      if (name.matches(LOOSE) && !theirs.has(idOf(name))) {
        lost.add(name);
      } else if (isIndex(name)
          && gone.contains(packOf(name))
          && !indexAt.apply(name).map(theirs::hasAll).orElse(false)) {
        lost.addAll(List.of(packOf(name), name));
      }
    }
    return lost;
  }

  private static boolean isIndex(String name) {
    return name.startsWith(PACK) && name.endsWith(INDEX);
  }

  private static String packOf(String index) {
    return index.substring(0, index.length() - INDEX.length()) + ".pack";
  }

  private static byte[] idOf(String loose) {
    return HexFormat.of().parseHex(loose.substring("objects/".length()).replace("/", ""));
  }

  private boolean hasAll(PackIndex pack) {
    return IntStream.range(0, pack.count()).allMatch(position -> has(pack.id(position)));
  }

  private boolean has(byte[] id) {
    if (theirPacks.stream().anyMatch(pack -> pack.has(id))) {
      return true;
    }
    String hex = HexFormat.of().formatHex(id);
    return onServer.contains("objects/" + hex.substring(0, 2) + "/" + hex.substring(2));
  }
}
