package dev.larder.protocol.sys;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import java.lang.reflect.Method;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import jnr.ffi.LibraryLoader;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class LibCTest {
  public interface Loader {
    long dlvsym(long handle, String symbol, String version);
  }

  private static final long RTLD_DEFAULT = 0;

  /** glibc keeps every version of a function, so a newer one tells what 2.28 had. */
  @Test
  void everyBoundFunctionIsInGlibc228() {
    Loader loader = LibraryLoader.create(Loader.class).load("libdl.so.2");
    List<String> versions = new ArrayList<>(List.of("2.2.5", "2.2.6", "2.3.2", "2.3.3", "2.3.4"));
    IntStream.rangeClosed(3, 28).forEach(minor -> versions.add("2." + minor));
    Predicate<String> isOld =
        name ->
            versions.stream().anyMatch(v -> loader.dlvsym(RTLD_DEFAULT, name, "GLIBC_" + v) != 0);

    assertThat(Stream.of("mknodat", "getdents64")).noneMatch(isOld);
    assertThat(
            Stream.of(LibC.class.getMethods())
                .filter(method -> !method.isDefault())
                .map(Method::getName))
        .isNotEmpty()
        .allMatch(isOld);
  }

  @Test
  void theCallsThatItLacksAreMadeByNumber(@TempDir Path directory) {
    int fifo = 010000;
    try (Fd fd = Fd.open(directory, Posix.O_PATH)) {
      At.mknod(fd, Name.of("fifo"), fifo | 0600, 0);
      assertThat(At.stat(fd, Name.of("fifo")).mode()).isEqualTo(fifo | 0600);
      assertThat(At.entries(fd, 0, 10))
          .extracting(At.Dirent::name)
          .containsExactly(Name.of("fifo"));
      assertThatThrownBy(() -> At.mknod(fd, Name.of("fifo"), fifo, 0))
          .matches(e -> ((FsException) e).is(Errno.EEXIST));
    }
  }
}
