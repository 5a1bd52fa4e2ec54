package dev.larder.it.faults;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.nio.charset.StandardCharsets.UTF_16;

import com.github.luben.zstd.Zstd;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Key;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.wire.Catalog;
import dev.larder.protocol.wire.Codec;
import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Malformed;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.Index;
import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.EOFException;
import java.io.IOException;
import java.lang.reflect.Constructor;
import java.lang.reflect.ParameterizedType;
import java.lang.reflect.RecordComponent;
import java.lang.reflect.Type;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * What Jazzer calls. A decoder may refuse its input in its stated way, and do nothing else; what it
 * accepts must encode, and decode again to the same.
 */
public final class FuzzTargets {
  private static final int FRAMES = 0;
  private static final int KEYS = 1;
  private static final int FIRST_STORED = 2;
  private static final int FRAME_HEADER = 18;

  /** The records that Larder keeps on disk. */
  private static final List<Class<?>> STORED =
      classes(
          "proxy.cache.Index$Closed",
          "proxy.files.Note",
          "proxy.cache.PinFile$Plain",
          "proxy.cache.PinFile$Details",
          "server.KeyRing$Content",
          "proxy.cache.CacheDir$Tenant",
          "proxy.metadata.NameStore$Saved",
          "server.Intent",
          "server.store.Receipts$Receipt",
          "server.stage.Stage$Arrival",
          "server.batch.LedgerRecord",
          "server.batch.LedgerRecord$Header",
          "server.batch.LedgerRecord$Entry",
          "server.batch.AppliedChanges$Run",
          "server.store.Growth$Note",
          "protocol.wire.Reply$Conflict");

  private FuzzTargets() {}

  /** The first byte picks the decoder. */
  public static void fuzzerTestOneInput(byte[] input) throws IOException {
    if (input.length == 0) {
      return;
    }
    byte[] rest = Arrays.copyOfRange(input, 1, input.length);
    int decoder = Math.floorMod(input[0], FIRST_STORED + STORED.size());
    switch (decoder) {
      case FRAMES -> frames(rest);
      case KEYS -> keys(rest);
      default -> records(STORED.get(decoder - FIRST_STORED), rest);
    }
  }

  private static void frames(byte[] input) throws IOException {
    Frame frame;
    try {
      frame = readFrame(input);
    } catch (Malformed | EOFException refused) {
      return;
    }
    byte[] encoded = bytes(Frame.encode(frame.id(), frame.message()));
    Frame again = readFrame(encoded);
    require(Arrays.equals(encoded, bytes(Frame.encode(again.id(), again.message()))));
  }

  private static void records(Class<?> type, byte[] input) {
    unseal(type, input);
    // A fuzzer cannot guess checksums, so it also gets a correct one.
    ByteBuffer sealed = ByteBuffer.allocate(8 + input.length).putInt(input.length);
    unseal(type, sealed.putInt(~Blocks.checksum(input, 0, input.length)).put(input).array());
    if (type == Index.Closed.class) {
      require(Index.replay(sealed.flip()).size() <= 1);
    }
  }

  private static void keys(byte[] input) {
    Key key;
    try {
      key = Key.parse(input);
    } catch (SetupException refused) {
      return;
    }
    require(Arrays.equals(key.secret(), Key.parse(key.text().getBytes(US_ASCII)).secret()));
  }

  /** Valid inputs to start from. */
  static List<byte[]> seeds() throws ReflectiveOperationException {
    List<byte[]> seeds = new ArrayList<>();
    for (Class<?> kind : Catalog.KINDS) {
      byte[] frame = bytes(Frame.encode(1, (Message) example(kind)));
      seeds.add(input(FRAMES, frame));
      seeds.add(input(FRAMES, compressed(frame)));
    }
    for (int i = 0; i < STORED.size(); i++) {
      seeds.add(input(FIRST_STORED + i, bytes(Codec.encode(example(STORED.get(i)), 0))));
    }
    ByteBuffer key = ByteBuffer.allocate(68).putInt(64, Blocks.checksum(new byte[64], 0, 64));
    String text = Base64.getUrlEncoder().encodeToString(key.array());
    seeds.add(input(KEYS, ("larder-owner-1:" + text + "\r\n").getBytes(UTF_16)));
    seeds.add(input(KEYS, ("larder-key-1:" + text).getBytes(US_ASCII)));
    return seeds;
  }

  private static byte[] input(int decoder, byte[] bytes) {
    return ByteBuffer.allocate(1 + bytes.length).put((byte) decoder).put(bytes).array();
  }

  private static void unseal(Class<?> type, byte[] file) {
    ByteBuffer in = ByteBuffer.wrap(file);
    Optional<?> record = Sealed.next(type, in);
    require(record.isPresent() == (in.position() > 0));
    if (record.isPresent()) {
      byte[] sealed = Sealed.seal(record.get());
      Object again = Sealed.next(type, ByteBuffer.wrap(sealed)).orElseThrow();
      require(Arrays.equals(sealed, Sealed.seal(again)));
    }
  }

  private static Frame readFrame(byte[] input) throws IOException {
    DataInputStream in = new DataInputStream(new ByteArrayInputStream(input));
    return Frame.read(in, Limits.FRAME_BYTES, size -> require(size <= Limits.FRAME_BYTES));
  }

  private static byte[] compressed(byte[] frame) {
    byte[] packed = Zstd.compress(Arrays.copyOfRange(frame, FRAME_HEADER, frame.length));
    return ByteBuffer.allocate(FRAME_HEADER + packed.length)
        .put(frame, 0, FRAME_HEADER)
        .put(packed)
        .putInt(0, packed.length)
        .putInt(4, frame.length - FRAME_HEADER)
        .array();
  }

  private static Object example(Type type) throws ReflectiveOperationException {
    if (type instanceof ParameterizedType generic) {
      Object element = example(generic.getActualTypeArguments()[0]);
      return generic.getRawType() == List.class ? List.of(element) : Optional.of(element);
    }
    Class<?> plain = (Class<?>) type;
    if (!plain.isRecord()) {
      return plain.isEnum() ? plain.getEnumConstants()[0] : leaves().get(plain);
    }
    RecordComponent[] components = plain.getRecordComponents();
    Class<?>[] types = new Class<?>[components.length];
    Object[] values = new Object[components.length];
    for (int i = 0; i < components.length; i++) {
      types[i] = components[i].getType();
      values[i] = example(components[i].getGenericType());
    }
    Constructor<?> constructor = plain.getDeclaredConstructor(types);
    constructor.setAccessible(true);
    return constructor.newInstance(values);
  }

  private static Map<Class<?>, Object> leaves() {
    return Map.ofEntries(
        Map.entry(long.class, 1L),
        Map.entry(Long.class, 1L),
        Map.entry(int.class, 1),
        Map.entry(boolean.class, true),
        Map.entry(byte[].class, new byte[] {1, 2}),
        Map.entry(String.class, "text"),
        Map.entry(Name.class, Name.of("name")),
        Map.entry(Ranges.class, Ranges.of(1, 2).add(4, 8)));
  }

  // By name, because each is private to its package.
  private static List<Class<?>> classes(String... names) {
    List<Class<?>> classes = new ArrayList<>();
    for (String name : names) {
      try {
        classes.add(Class.forName("dev.larder." + name));
      } catch (ClassNotFoundException e) {
        throw new IllegalStateException(e);
      }
    }
    return classes;
  }

  private static byte[] bytes(ByteBuffer buffer) {
    return Arrays.copyOf(buffer.array(), buffer.limit());
  }

  private static void require(boolean condition) {
    if (!condition) {
      throw new AssertionError("the decoder broke its contract");
    }
  }
}
