package dev.larder.proxy.files.process;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Looks at this JVM's own descriptors. */
class DescriptorsTest {
  private static final int SELF = (int) ProcessHandle.current().pid();

  private final List<Fd> open = new ArrayList<>();
  private Path file;
  private Stat stat;
  private Descriptors descriptors;

  @BeforeEach
  void makeFile(@TempDir Path directory) throws IOException {
    file = Files.createFile(directory.resolve("f"));
    stat = Disk.stat(file).orElseThrow();
    descriptors = new Descriptors(stat::filesystem);
  }

  @AfterEach
  void closeAll() {
    open.forEach(Fd::close);
  }

  @Test
  void countsTheDescriptorsOfOneFileOnOneDevice() {
    open.add(Fd.open(file, Posix.O_RDONLY));
    open.add(Fd.open(file, Posix.O_WRONLY));

    assertThat(descriptors.count(SELF, stat.inode(), false)).hasValue(2);
    assertThat(descriptors.count(SELF, stat.inode(), true)).hasValue(1);
    assertThat(new Descriptors(() -> -1).count(SELF, stat.inode(), false)).hasValue(0);
  }

  @Test
  void aHiddenCallerIsNotTakenToHaveClosed() {
    assertThat(descriptors.count(Proc.HIDDEN, stat.inode(), true)).isEmpty();
    assertThat(descriptors.countWritable(Writer.of(Proc.HIDDEN), SELF, stat.inode(), false))
        .isEmpty();
  }

  /** A kernel before 6.2 gives no count of descriptors. */
  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void findsAFileInThePlaceOfADescriptorThatWasSeenBefore(boolean kernelCounts) {
    for (int i = 0; i < 300; i++) {
      open.add(Fd.open(Path.of("/dev/null"), Posix.O_RDWR));
    }
    Supplier<Writer> writer = () -> kernelCounts ? Writer.of(SELF) : new Writer(SELF, 0);
    assertThat(descriptors.countWritable(writer.get(), SELF, stat.inode(), false)).hasValue(0);
    open.remove(200).close();
    Fd reused = Fd.open(file, Posix.O_WRONLY);
    Writer opener = writer.get();

    assertThat(descriptors.countWritable(opener, SELF, stat.inode(), false)).hasValue(1);
    reused.close();
    assertThat(descriptors.countWritable(opener, SELF, stat.inode(), false)).hasValue(0);
  }

  @Test
  void findsAFileInALongRunOfClosedDescriptors() {
    for (int i = 0; i < 400; i++) {
      open.add(Fd.open(Path.of("/dev/null"), Posix.O_RDWR));
    }
    List<Fd> run = open.subList(100, 200);
    run.forEach(Fd::close);
    run.clear();
    // With more descriptors at the open than at the close, what is remembered is believed.
    Writer opener = new Writer(SELF, Integer.MAX_VALUE);
    assertThat(descriptors.countWritable(opener, SELF, stat.inode(), false)).hasValue(0);
    List<Fd> before =
        Stream.generate(() -> Fd.open(Path.of("/dev/null"), Posix.O_RDWR)).limit(50).toList();
    open.add(Fd.open(file, Posix.O_WRONLY));
    before.forEach(Fd::close);
    assertThat(descriptors.countWritable(opener, SELF, stat.inode(), false)).hasValue(1);
  }

  @Test
  void findsACopyThatKeepsTheTableAsLargeAsAtTheLastLook() {
    Fd first = Fd.open(file, Posix.O_WRONLY);
    Writer opener = Writer.of(SELF);
    for (int i = 0; i < 400; i++) {
      open.add(Fd.open(Path.of("/dev/null"), Posix.O_RDWR));
    }
    assertThat(descriptors.countWritable(opener, SELF, stat.inode(), false)).hasValue(1);

    open.remove(200).close();
    open.add(first.reopen(Posix.O_WRONLY));
    first.close();
    open.add(Fd.open(Path.of("/dev/null"), Posix.O_RDWR));
    assertThat(descriptors.countWritable(opener, SELF, stat.inode(), false)).hasValue(1);
  }
}
