package dev.larder.cli.text;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A three-way merge. Changes overlap if no unchanged line lies between them, as in git. */
public final class Merge {
  /** The merged file, with markers around each of so many overlaps. */
  public record Result(byte[] content, int overlaps) {}

  /** One side's changes of the base, as the merge goes through them. */
  private static final class Side {
    private final List<String> lines;
    private final Deque<Hunk> left;

    /** How many lines the changes so far have added. */
    private int shift;

    Side(List<String> base, List<String> lines) {
      this.lines = lines;
      left = new ArrayDeque<>(Hunk.between(base, lines));
    }

    int nextStart() {
      return left.isEmpty() ? Integer.MAX_VALUE : left.getFirst().start();
    }

    /** Passes the next change, and returns where it ends in the base. */
    int take() {
      Hunk hunk = left.removeFirst();
      shift += hunk.growth();
      return hunk.end();
    }
  }

  private final TextFile mine;
  private final TextFile theirs;
  private final String lineEnd;
  private final StringBuilder merged = new StringBuilder();
  private int overlaps;

  private Merge(TextFile mine, TextFile theirs) {
    this.mine = mine;
    this.theirs = theirs;
    lineEnd = mine.spell(mine.usesCrLf() || theirs.usesCrLf() ? "\r\n" : "\n");
  }

  /**
   * Without a base, every difference is an overlap. Throws a {@link Failure} for content that a
   * merge could damage.
   */
  public static Result of(byte @Nullable [] base, byte[] mine, byte[] theirs) {
    Merge merge = new Merge(textOf(mine), textOf(theirs));
    requireOneEncoding(merge.mine.units().equals(merge.theirs.units()));
    TextFile origin = base == null ? null : TextFile.of(base).orElse(null);
    if (origin == null) {
      merge.twoWay();
    } else {
      merge.threeWay(origin);
    }
    byte[] content = merge.merged.toString().getBytes(ISO_8859_1);
    requireOneEncoding(
        !merge.mine.units().equals(ISO_8859_1)
            || isUtf8(content)
            || Stream.of(mine, theirs).noneMatch(side -> isUtf8(side) && !isAscii(side)));
    return new Result(content, merge.overlaps);
  }

  /** Whether the content has a line that begins an overlap. */
  public static boolean hasMarkers(byte[] content) {
    return TextFile.of(content)
        .filter(
            file -> file.lines().stream().anyMatch(it -> it.startsWith(file.spell("<<<<<<< mine"))))
        .isPresent();
  }

  private static TextFile textOf(byte[] content) {
    return TextFile.of(content).orElseThrow(() -> new Failure(ExitCode.FAILED, "it is not text"));
  }

  private static void requireOneEncoding(boolean isOne) {
    if (!isOne) {
      throw new Failure(ExitCode.FAILED, "the two versions have different encodings");
    }
  }

  private static boolean isUtf8(byte[] content) {
    return NativeText.isUtf8(NativeText.decode(content));
  }

  private static boolean isAscii(byte[] content) {
    return new String(content, ISO_8859_1).chars().allMatch(each -> each < 0x80);
  }

  private void twoWay() {
    merged.append(mine.mark());
    int done = 0;
    for (Hunk hunk : Hunk.between(mine.lines(), theirs.lines())) {
      add(mine.lines().subList(done, hunk.start()));
      addOverlap(
          mine.lines().subList(hunk.start(), hunk.end()),
          theirs.lines().subList(hunk.newStart(), hunk.newEnd()));
      done = hunk.end();
    }
    add(mine.lines().subList(done, mine.lines().size()));
  }

  private void threeWay(TextFile origin) {
    merged.append(mine.mark().equals(origin.mark()) ? theirs.mark() : mine.mark());
    List<String> base = origin.lines();
    Side one = new Side(base, mine.lines());
    Side other = new Side(base, theirs.lines());
    int done = 0;
    while (!one.left.isEmpty() || !other.left.isEmpty()) {
      int start = Math.min(one.nextStart(), other.nextStart());
      int oneStart = start + one.shift;
      int otherStart = start + other.shift;
      int end = start;
      while (Math.min(one.nextStart(), other.nextStart()) <= end) {
        end = Math.max(end, one.nextStart() <= end ? one.take() : other.take());
      }
      add(base.subList(done, start));
      choose(
          base.subList(start, end),
          one.lines.subList(oneStart, end + one.shift),
          other.lines.subList(otherStart, end + other.shift));
      done = end;
    }
    add(base.subList(done, base.size()));
  }

  private void choose(List<String> base, List<String> ours, List<String> others) {
    if (ours.equals(base)) {
      add(others);
    } else if (others.equals(base) || others.equals(ours)) {
      add(ours);
    } else {
      addOverlap(ours, others);
    }
  }

  private void addOverlap(List<String> ours, List<String> others) {
    overlaps++;
    addMarker("<<<<<<< mine", List.of());
    addMarker("=======", ours);
    addMarker(">>>>>>> theirs", others);
  }

  private void addMarker(String marker, List<String> before) {
    add(before);
    if (!before.isEmpty() && !before.get(before.size() - 1).endsWith(mine.spell("\n"))) {
      merged.append(lineEnd);
    }
    merged.append(mine.spell(marker)).append(lineEnd);
  }

  private void add(List<String> lines) {
    lines.forEach(merged::append);
  }
}
