package dev.larder.protocol.wire;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.lang.reflect.ParameterizedType;
import java.lang.reflect.RecordComponent;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.junit.jupiter.api.Test;

class WireFormatTest {
  /** The records are the format, so a change to one must show as a change to this listing. */
  @Test
  void messagesAreAsPublished() throws IOException {
    Map<String, String> shapes = new LinkedHashMap<>();
    Catalog.KINDS.forEach(kind -> shapes.put(kind.getSimpleName(), ""));
    Catalog.KINDS.forEach(kind -> describe(kind, shapes));
    List<String> lines = new ArrayList<>();
    shapes.forEach(
        (name, shape) ->
            lines.add(
                (lines.size() < Catalog.KINDS.size() ? lines.size() + " " : "") + name + shape));
    // Written out too, to copy from when a message is added.
    Files.write(Path.of("target/messages.txt"), lines);
    assertThat(Files.readAllLines(Path.of("messages.txt"))).isEqualTo(lines);
  }

  private static String describe(java.lang.reflect.Type type, Map<String, String> shapes) {
    if (type instanceof ParameterizedType generic) {
      return describe(generic.getRawType(), shapes)
          + "<"
          + describe(generic.getActualTypeArguments()[0], shapes)
          + ">";
    }
    Class<?> plain = (Class<?>) type;
    if (plain.isEnum()) {
      shapes.put(plain.getSimpleName(), " " + Arrays.toString(plain.getEnumConstants()));
    } else if (plain.isRecord()) {
      List<String> fields = new ArrayList<>();
      for (RecordComponent field : plain.getRecordComponents()) {
        fields.add(describe(field.getGenericType(), shapes) + " " + field.getName());
      }
      shapes.put(plain.getSimpleName(), "(" + String.join(", ", fields) + ")");
    }
    return plain.getSimpleName();
  }

  @Test
  void aFrameHasItsDocumentedBytes() throws IOException {
    Request.GetAttr request = new Request.GetAttr(new Ref(9, RemotePath.of(new byte[] {'a'})));
    ByteBuffer frame = Frame.encode(3, request);
    assertThat(HexFormat.of().formatHex(frame.array(), 0, frame.limit()))
        .isEqualTo(
            "00000011"
                + "00000000"
                + "000b"
                + "0000000000000003"
                + "0000000000000009"
                + "00000001"
                + "0000000161");
    assertThat(read(frame, 100).message()).isEqualTo(request);
  }

  @Test
  void aFrameThatExpandsPastTheLimitIsRefused() throws IOException {
    ByteBuffer frame = new Compressor().shrink(Frame.encode(1, new Reply.Bytes(new byte[100_000])));
    assertThat(frame.limit()).isLessThan(1000);
    assertThat(((Reply.Bytes) read(frame, 200_000).message()).data()).hasSize(100_000);
    assertThatThrownBy(() -> read(frame, 50_000)).isInstanceOf(Malformed.class);
    assertThatThrownBy(() -> read(frame.putInt(4, 40_000), 50_000)).isInstanceOf(Malformed.class);
  }

  @Test
  void compressionStopsOnAFastLinkAndReturnsOnASlowOne() {
    Compressor compressor = new Compressor();
    ByteBuffer text = Frame.encode(1, new Reply.Bytes("larder ".repeat(100_000).getBytes(UTF_8)));
    assertThat(compressor.shrink(text).limit()).isLessThan(text.limit());
    compressor.sent(16 << 20, 1);
    assertThat(compressor.shrink(text)).isSameAs(text);
    compressor.sent(16 << 20, Duration.ofHours(1).toNanos());
    assertThat(compressor.shrink(text).limit()).isLessThan(text.limit());
  }

  @Test
  void largeFramesShareBuffersButNotBytes() throws IOException {
    Random random = new Random(1);
    Map<byte[], Frame> frames = new IdentityHashMap<>();
    for (int round = 0; round < 20; round++) {
      byte[] data = new byte[Limits.CHUNK_BYTES - random.nextInt(Limits.CHUNK_BYTES / 2)];
      random.nextBytes(data);
      Arrays.fill(data, 0, round % 2 * data.length / 4, (byte) 0);
      ByteBuffer plain = Frame.encode(round, new Reply.Bytes(data));
      frames.put(data, read(new Compressor().shrink(plain), Limits.FRAME_BYTES));
      ChunkBuffers.giveBack(plain.array());
    }
    frames.forEach(
        (data, frame) -> assertThat(((Reply.Bytes) frame.message()).data()).isEqualTo(data));
  }

  private static Frame read(ByteBuffer frame, int limit) throws IOException {
    return Frame.read(
        new DataInputStream(new ByteArrayInputStream(frame.array(), 0, frame.limit())),
        limit,
        size -> {});
  }
}
