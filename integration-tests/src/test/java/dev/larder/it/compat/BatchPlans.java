package dev.larder.it.compat;

import java.io.IOException;
import java.lang.reflect.Method;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.stream.Stream;
import java.util.zip.CRC32C;

/** Reads a journal, and plans batches of its entries, with the classes of one build. */
final class BatchPlans implements AutoCloseable {
  private static final String JOURNAL = "dev.larder.proxy.journal.";

  private final URLClassLoader loader;
  private final List<Object> entries = new ArrayList<>();
  private final Method coalesce;
  private final Method encode;

  BatchPlans(Build build, Path cacheDir) throws IOException, ReflectiveOperationException {
    URL[] path = {build.jar().toUri().toURL()};
    loader = new URLClassLoader(path, ClassLoader.getPlatformClassLoader());
    coalesce = method(loader.loadClass(JOURNAL + "Coalescer"), "coalesce", List.class);
    encode =
        method(
            loader.loadClass("dev.larder.protocol.wire.Codec"), "encode", Object.class, int.class);
    try (Stream<Path> files = Files.list(cacheDir.resolve("journal"))) {
      for (Path file : files.sorted().toList()) {
        if (file.getFileName().toString().matches("\\p{XDigit}+")) {
          read(Files.readAllBytes(file));
        }
      }
    }
  }

  int entries() {
    return entries.size();
  }

  /**
   * For each change that would be sent: its staged pieces, and sums of its sources and its bytes.
   */
  List<String> of(List<Integer> batch) throws ReflectiveOperationException {
    List<String> plan = new ArrayList<>();
    for (Object planned :
        (List<?>) coalesce.invoke(null, batch.stream().map(entries::get).toList())) {
      plan.add(
          String.join(
              " ",
              checksum(get(planned, "sources")),
              get(planned, "pieces").toString(),
              checksum(get(planned, "change"))));
    }
    return plan;
  }

  private void read(byte[] segment) throws ReflectiveOperationException {
    List<Object> lines = new ArrayList<>();
    BiConsumer<Object, Object> reader = (spot, line) -> lines.add(line);
    Class<?> scan = loader.loadClass(JOURNAL + "SegmentScan");
    method(scan, "read", long.class, long.class, byte[].class, BiConsumer.class)
        .invoke(null, ByteBuffer.wrap(segment).getLong(), 0L, segment, reader);
    for (Object line : lines) {
      ((Optional<?>) get(line, "entry")).ifPresent(entries::add);
    }
  }

  private String checksum(Object value) throws ReflectiveOperationException {
    ByteBuffer bytes = (ByteBuffer) encode.invoke(null, value, 0);
    CRC32C sum = new CRC32C();
    sum.update(bytes);
    return Long.toHexString(sum.getValue());
  }

  private static Object get(Object record, String component) throws ReflectiveOperationException {
    return method(record.getClass(), component).invoke(record);
  }

  private static Method method(Class<?> type, String name, Class<?>... parameters)
      throws NoSuchMethodException {
    Method method = type.getDeclaredMethod(name, parameters);
    method.setAccessible(true);
    return method;
  }

  @Override
  public void close() throws IOException {
    loader.close();
  }
}
