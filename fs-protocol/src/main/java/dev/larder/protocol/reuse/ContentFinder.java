package dev.larder.protocol.reuse;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.PriorityQueue;
import java.util.Set;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Looks for the pieces of one transfer in the files that are likely to have them.
 *
 * <p>No index is kept between transfers, so none can be outdated or tell of another user's files.
 * The finder samples one piece in each half MiB of its sources, with an effort in proportion to
 * what it is asked for. From a sample that matches it reads on in both directions, and where that
 * ends it notes every piece of the neighbourhood. Only bytes that have a piece's hash are returned,
 * so a source may change, or be damaged, at any moment.
 */
public final class ContentFinder {
  /** A file that may have some of the content. */
  public interface Source {
    /** Returns null, or throws, if it is gone. */
    @Nullable Fd open();
  }

  /** {@code data} has the right bytes at {@code places}, and any others between them. */
  public record Found(byte[] data, Ranges places) {
    /** Whether it is enough to go on searching for. */
    public boolean isWorthwhile() {
      return isWorthwhile(places.total(), data.length);
    }

    public static boolean isWorthwhile(long found, long asked) {
      return found > 0 && found >= asked / 16;
    }
  }

  private static final class Candidate {
    final Source source;
    final int rank;

    /** The regions whose every piece has been noted. */
    final Ranges noted = new Ranges();

    /** The strides that have been sampled, or that lie past the end. */
    final Ranges sampled = new Ranges();

    long turns;

    Candidate(Source source, int rank) {
      this.source = source;
      this.rank = rank;
    }

    /** Every source gets a first turn, and then the likeliest get most. */
    long delay() {
      return turns * Math.min(rank + 1, 2 * LIKELIEST) * MOST_SOURCES + rank;
    }
  }

  private record Spot(Candidate file, long offset) {
    Spot plus(long bytes) {
      return new Spot(file, offset + bytes);
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(ContentFinder.class);
  private static final int MOST_SOURCES = 1024;
  private static final int LIKELIEST = 4;
  private static final int MOST_SPOTS = 8192;
  private static final int REGION = 1 << 20;
  private static final int STRIDE = 512 << 10;

  /** A file's first stride is sampled in this many, so that a small file has several chances. */
  private static final int SHORT_STRIDES = 4;

  private static final int SAMPLE_BYTES = 32 << 10;
  private static final int SAMPLES_PER_TURN = 4;
  private static final int FIRST_SAMPLES = 64;
  private static final int MOST_SAMPLES = 16_384;

  /** For each sample that may be taken, this many bytes must be lacking. */
  private static final int BYTES_PER_SAMPLE = 12 << 10;

  /** Once something has been found, more is likely, and so worth this many times the effort. */
  private static final int EFFORT_AFTER_FIND = 8;

  /** Bounds one search on a disk that is slow to seek. */
  private static final long SAMPLING_MILLIS = 1000;

  /** One search may take these whatever the time, so that a busy processor costs no bytes. */
  private static final int UNTIMED_SAMPLES = 192;

  private final List<Candidate> candidates = new ArrayList<>();
  private final Map<Integer, Spot> samples = new LinkedHashMap<>();
  private final Map<Integer, Spot> neighbours = new LinkedHashMap<>();
  private int samplesTaken;

  /** Where the transfer's first byte would be, going by the last piece that was found. */
  private @Nullable Spot origin;

  private @Nullable Candidate opened;
  private @Nullable Fd openedFile;

  /** Adds a source, which counts as less likely than those before it. */
  public synchronized void add(Source source) {
    if (candidates.size() < MOST_SOURCES) {
      candidates.add(new Candidate(source, candidates.size()));
    }
  }

  /** Looks for the pieces that begin at this offset of the file that is being transferred. */
  public synchronized Found find(long offset, List<Piece> pieces) {
    Found found = new Found(new byte[Pieces.lengthOf(pieces)], new Ranges());
    try {
      collect(offset, pieces, found);
      long deadline = Posix.uptimeMillis() + SAMPLING_MILLIS;
      long untimed = (long) samplesTaken + UNTIMED_SAMPLES;
      long lacking = found.data.length - found.places.total();
      long effort = lacking / BYTES_PER_SAMPLE * (origin == null ? 1 : EFFORT_AFTER_FIND);
      long limit = Math.min(MOST_SAMPLES, Math.max(FIRST_SAMPLES, samplesTaken + effort));
      BooleanSupplier mayGoOn =
          () -> samplesTaken < limit && (samplesTaken < untimed || Posix.uptimeMillis() < deadline);
      if (lacking >= SAMPLE_BYTES) {
        sampleSameOffset(offset, found.data.length);
        collect(offset, pieces, found);
      }
      while (found.data.length - found.places.total() >= BYTES_PER_SAMPLE
          && sampleUntilAny(lackingKeys(pieces, found), mayGoOn)) {
        collect(offset, pieces, found);
      }
      return found;
    } finally {
      closeFile();
    }
  }

  private void collect(long offset, List<Piece> pieces, Found found) {
    int at = 0;
    for (int i = 0; i < pieces.size(); at += pieces.get(i++).length()) {
      Spot spot = found.places.contains(at) ? null : locate(pieces.get(i), offset, at, found);
      if (spot == null) {
        continue;
      }
      origin = spot.plus(-offset - at);
      // What lies before it may have no key in common with its source, as at a chunk's start.
      for (int earlier = i - 1, start = at; earlier >= 0; earlier--) {
        start -= pieces.get(earlier).length();
        if (found.places.contains(start)
            || !take(pieces.get(earlier), spot.plus(start - at), start, found)) {
          break;
        }
      }
    }
  }

  private @Nullable Spot locate(Piece piece, long offset, int at, Found found) {
    Spot expected = origin == null ? null : origin.plus(offset + at);
    if (expected != null) {
      if (take(piece, expected, at, found)) {
        return expected;
      }
      noteAround(expected);
    }
    for (Map<Integer, Spot> known : List.of(neighbours, samples)) {
      Spot spot = known.get(piece.key());
      if (spot != null && take(piece, spot, at, found)) {
        return spot;
      }
    }
    return null;
  }

  private boolean take(Piece piece, Spot spot, int at, Found found) {
    boolean matches =
        spot.offset >= 0
            && read(spot, found.data, at, piece.length()) == piece.length()
            && Pieces.isAt(piece, found.data, at);
    if (matches) {
      found.places.add(at, at + piece.length());
    }
    return matches;
  }

  private void noteAround(Spot spot) {
    long middle = Math.max(0, spot.offset) / REGION;
    for (long region = Math.max(0, middle - 1); region <= middle + 1; region++) {
      if (!spot.file.noted.contains(region)) {
        spot.file.noted.add(region, region + 1);
        Spot start = new Spot(spot.file, region * REGION);
        byte[] data = new byte[REGION + 2 * Pieces.KEY_BYTES];
        int length = read(start, data, 0, data.length);
        for (int cut = Pieces.nextCut(data, 0, length);
            cut + Pieces.KEY_BYTES <= length;
            cut = Pieces.nextCut(data, cut, length)) {
          note(neighbours, Pieces.key(data, cut, Pieces.KEY_BYTES), start.plus(cut));
        }
      }
    }
  }

  // Most edits move the rest of a file by little.
  private void sampleSameOffset(long offset, int length) {
    byte[] buffer = new byte[SAMPLE_BYTES];
    for (Candidate file : candidates.subList(0, Math.min(LIKELIEST, candidates.size()))) {
      for (int quarter = 1; quarter <= 2; quarter++) {
        sample(new Spot(file, offset + (long) length * quarter / 4), buffer, new HashSet<>());
      }
    }
  }

  private static Set<Integer> lackingKeys(List<Piece> pieces, Found found) {
    Set<Integer> keys = new HashSet<>();
    int at = 0;
    for (Piece piece : pieces) {
      if (!found.places.contains(at)) {
        keys.add(piece.key());
      }
      at += piece.length();
    }
    return keys;
  }

  /** Returns whether a new sample has one of these keys. */
  private boolean sampleUntilAny(Set<Integer> wanted, BooleanSupplier mayGoOn) {
    PriorityQueue<Candidate> queue =
        new PriorityQueue<>(Comparator.comparingLong(Candidate::delay));
    candidates.stream().filter(file -> !file.sampled.covers(0, Long.MAX_VALUE)).forEach(queue::add);
    byte[] buffer = new byte[SAMPLE_BYTES];
    int sought = wanted.size();
    while (!queue.isEmpty() && mayGoOn.getAsBoolean()) {
      Candidate file = queue.remove();
      file.turns++;
      for (int i = 0; i < SAMPLES_PER_TURN && !file.sampled.covers(0, Long.MAX_VALUE); i++) {
        sampleNextStride(file, buffer, wanted);
      }
      if (wanted.size() < sought) {
        return true;
      } else if (!file.sampled.covers(0, Long.MAX_VALUE)) {
        queue.add(file);
      }
    }
    return false;
  }

  private void sampleNextStride(Candidate file, byte[] buffer, Set<Integer> wanted) {
    // What follows a part that was cut out lies after the last piece that was found.
    long from = file.noted.isEmpty() ? 0 : file.noted.next(0) * (REGION / STRIDE);
    long stride = file.sampled.nextGap(from);
    stride = stride == Long.MAX_VALUE ? file.sampled.nextGap(0) : stride;
    long offset =
        stride < SHORT_STRIDES
            ? stride * STRIDE / SHORT_STRIDES
            : (stride - SHORT_STRIDES + 1) * STRIDE;
    boolean goesOn = sample(new Spot(file, offset), buffer, wanted);
    // Recent files are often gone, and must not use up the effort.
    samplesTaken += openedFile == null ? 0 : 1;
    file.sampled.add(stride, goesOn ? stride + 1 : Long.MAX_VALUE);
  }

  /** Takes the keys that it sees out of {@code wanted}. Returns false at the end of the file. */
  private boolean sample(Spot start, byte[] buffer, Set<Integer> wanted) {
    int length = read(start, buffer, 0, buffer.length);
    int first = Pieces.nextCut(buffer, 0, length);
    for (int cut : start.offset == 0 ? new int[] {0, first} : new int[] {first}) {
      if (cut + Pieces.KEY_BYTES <= length) {
        int key = Pieces.key(buffer, cut, Pieces.KEY_BYTES);
        note(samples, key, start.plus(cut));
        wanted.remove(key);
      }
    }
    return length == buffer.length;
  }

  private static void note(Map<Integer, Spot> spots, int key, Spot spot) {
    spots.remove(key);
    spots.put(key, spot);
    if (spots.size() > MOST_SPOTS) {
      spots.remove(spots.keySet().iterator().next());
    }
  }

  /** Returns how many bytes there were. A source that fails has none. */
  private int read(Spot spot, byte[] into, int from, int length) {
    try {
      if (!spot.file.equals(opened)) {
        closeFile();
        opened = spot.file;
        openedFile = spot.file.source.open();
      }
      return openedFile == null ? 0 : openedFile.read(spot.offset, into, from, length);
    } catch (FsException e) {
      LOG.debug("not searched: {}", e.getMessage());
      return 0;
    }
  }

  private void closeFile() {
    Fd file = openedFile;
    opened = null;
    openedFile = null;
    if (file != null) {
      file.close();
    }
  }
}
