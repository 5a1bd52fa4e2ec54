package dev.larder.it.faults;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.journal.Changes;
import dev.larder.proxy.journal.Line;
import dev.larder.proxy.journal.SegmentScan;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * What Jazzer calls for the files of a mount's journal. Reading never throws, reports lines in
 * order, and finds an intact line whatever lies before it.
 */
public final class JournalFuzzTarget {
  private static final long JOURNAL = 0x4c61726465724a31L;

  private JournalFuzzTarget() {}

  public static void fuzzerTestOneInput(byte[] input) {
    scan(input);
    // A fuzzer cannot guess checksums, so it also gets a correct one.
    byte[] framed = frame(input);
    for (Line line : scan(framed)) {
      byte[] again = frame(body(line));
      List<Line> found = scan(join(new byte[] {1}, again));
      require(found.size() == 1 && Arrays.equals(body(found.get(0)), body(line)));
    }
    List<Line> after = scan(join(input, frame(body(checkpoint()))));
    require(!after.isEmpty());
  }

  static List<byte[]> seeds() {
    Place place = new Place(2, RemotePath.of("d/f".getBytes(UTF_8)));
    Change create = Changes.create(7, place, Mode.FILE | 0644, AttrChange.NONE, new byte[0], 1);
    Line.Entry entry = new Line.Entry(1, 0, create, List.of(new Line.Spot(1, 0, 40)), false);
    Request.Extent piece = new Request.Extent(0, new byte[] {1, 2, 3});
    return Stream.of(
            new Line(Optional.of(entry), Optional.empty(), Optional.empty()),
            new Line(Optional.empty(), Optional.of(piece), Optional.empty()),
            checkpoint())
        .map(JournalFuzzTarget::body)
        .flatMap(body -> Stream.of(body, join(frame(body), frame(body))))
        .toList();
  }

  private static Line checkpoint() {
    Line.Checkpoint checkpoint =
        new Line.Checkpoint(1, 3, Ranges.of(1, 2), Ranges.of(1, 4), Ranges.of(3, 4), List.of());
    return new Line(Optional.empty(), Optional.empty(), Optional.of(checkpoint));
  }

  private static List<Line> scan(byte[] file) {
    List<Line> lines = new ArrayList<>();
    List<Line.Spot> spots = new ArrayList<>();
    boolean damaged =
        SegmentScan.read(
            JOURNAL,
            1,
            file,
            (spot, line) -> {
              spots.add(spot);
              lines.add(line);
            });
    long end = 0;
    for (Line.Spot spot : spots) {
      require(spot.position() == end || (damaged && spot.position() > end));
      end = spot.position() + spot.length();
    }
    require(end <= file.length);
    return lines;
  }

  private static byte[] body(Line line) {
    byte[] sealed = Sealed.seal(line);
    return Arrays.copyOfRange(sealed, 2 * Integer.BYTES, sealed.length);
  }

  private static byte[] frame(byte[] body) {
    ByteBuffer header = ByteBuffer.allocate(16).putLong(JOURNAL).putInt(body.length);
    return join(header.putInt(~Blocks.checksum(body, 0, body.length)).array(), body);
  }

  private static byte[] join(byte[] first, byte[] second) {
    return ByteBuffer.allocate(first.length + second.length).put(first).put(second).array();
  }

  private static void require(boolean condition) {
    if (!condition) {
      throw new AssertionError("the journal's reader broke a promise");
    }
  }
}
