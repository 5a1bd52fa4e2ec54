package dev.larder.proxy.files.pin;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Ref;
import dev.larder.proxy.cache.Copy;
import dev.larder.proxy.cache.PinFile;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** Decides which pinned files the cache keeps when not all fit: those that were pinned first. */
final class Seniority {
  /** {@code kept} is in the order in which to fetch. */
  record Choice(Map<Ref, Attr> kept, List<Attr> leftOut, List<PinFile.Rank> ranks) {}

  private record Candidate(Ref ref, Attr attr, PinFile.Rank rank) {}

  /** Latecomers leave one part in so many free, for new versions of the others and for writing. */
  private static final int SPARE_SHARE = 8;

  private Seniority() {}

  static long roomFor(Attr file) {
    return Copy.roomFor(Math.min(file.size(), file.sectors() * 512));
  }

  static long roomFor(Collection<Attr> files) {
    return files.stream().mapToLong(Seniority::roomFor).sum();
  }

  /** {@code justPinned} has the files that someone has asked for now, which rank first. */
  static Choice choose(
      Map<Ref, Attr> files, List<PinFile.Rank> earlier, Set<Long> justPinned, long room) {
    List<Candidate> candidates = rank(files, earlier, justPinned);
    Choice choice =
        new Choice(
            new LinkedHashMap<>(),
            new ArrayList<>(),
            candidates.stream().map(Candidate::rank).toList());
    boolean allFit = roomFor(files.values()) <= room;
    Comparator<Candidate> byArrival = Comparator.comparingLong(each -> each.rank.arrival());
    candidates.sort(allFit ? byArrival : byArrival.thenComparingLong(each -> roomFor(each.attr)));
    long used = 0;
    for (Candidate each : candidates) {
      long limit = allFit || each.rank.arrival() == 0 ? room : room - room / SPARE_SHARE;
      if (used + roomFor(each.attr) <= limit) {
        used += roomFor(each.attr);
        choice.kept.put(each.ref, each.attr);
      } else {
        choice.leftOut.add(each.attr);
      }
    }
    assert used <= Math.max(0, room) && allFit == (choice.leftOut.isEmpty() && room >= 0);
    return choice;
  }

  // A file keeps its rank when it is renamed, and hands it to the one that an editor saves over it.
  private static List<Candidate> rank(
      Map<Ref, Attr> files, List<PinFile.Rank> earlier, Set<Long> justPinned) {
    Map<Long, Long> byFile = new HashMap<>();
    Map<Integer, Long> byPlace = new HashMap<>();
    for (PinFile.Rank rank : earlier) {
      byFile.put(rank.file(), rank.arrival());
      byPlace.merge(rank.place(), rank.arrival(), Math::min);
    }
    long now = 1 + earlier.stream().mapToLong(PinFile.Rank::arrival).max().orElse(0);
    List<Candidate> candidates = new ArrayList<>();
    files.forEach(
        (ref, attr) -> {
          byte[] path = ref.path().bytes();
          int place = Blocks.checksum(path, 0, path.length);
          long arrival =
              justPinned.contains(ref.id())
                  ? 0
                  : Math.min(byFile.getOrDefault(ref.id(), now), byPlace.getOrDefault(place, now));
          candidates.add(new Candidate(ref, attr, new PinFile.Rank(ref.id(), place, arrival)));
        });
    return candidates;
  }
}
