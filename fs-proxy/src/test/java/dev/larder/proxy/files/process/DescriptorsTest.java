package dev.larder.proxy.files.process;

import static java.nio.charset.StandardCharsets.US_ASCII;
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
import org.jspecify.annotations.Nullable;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Looks at the descriptors of this JVM, and of a shell. */
class DescriptorsTest {
  private static final int SELF = (int) ProcessHandle.current().pid();
  private static final String OPEN_MANY =
      "for n in {100..400}; do eval \"exec $n</dev/null\"; done";

  private final List<Fd> open = new ArrayList<>();
  private Path file;
  private Stat stat;
  private Descriptors descriptors;
  private @Nullable Process shell;

  @BeforeEach
  void makeFile(@TempDir Path directory) throws IOException {
    file = Files.createFile(directory.resolve("f"));
    stat = Disk.stat(file).orElseThrow();
    descriptors = new Descriptors(stat::filesystem);
  }

  @AfterEach
  void closeAll() {
    open.forEach(Fd::close);
    if (shell != null) {
      shell.destroy();
    }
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
  void findsAFileInThePlaceOfADescriptorThatWasSeenBefore(boolean kernelCounts) throws IOException {
    int program = inShell(OPEN_MANY);
    Supplier<Writer> writer = () -> kernelCounts ? Writer.of(program) : new Writer(program, 0);
    assertThat(descriptors.countWritable(writer.get(), program, stat.inode(), false)).hasValue(0);

    inShell("exec 200>>f");
    Writer opener = writer.get();
    assertThat(descriptors.countWritable(opener, program, stat.inode(), false)).hasValue(1);
    inShell("exec 200>&-");
    assertThat(descriptors.countWritable(opener, program, stat.inode(), false)).hasValue(0);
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
  void findsACopyThatKeepsTheTableAsLargeAsAtTheLastLook() throws IOException {
    int program = inShell("exec 20>>f");
    Writer opener = Writer.of(program);
    inShell(OPEN_MANY);
    assertThat(descriptors.countWritable(opener, program, stat.inode(), false)).hasValue(1);

    inShell("exec 200>&20 20>&- 500</dev/null");
    assertThat(descriptors.countWritable(opener, program, stat.inode(), false)).hasValue(1);
  }

  /** For an exact count, which the JVM's own threads would upset. Returns the shell's id. */
  private int inShell(String command) throws IOException {
    if (shell == null) {
      shell = new ProcessBuilder("bash").directory(file.toFile().getParentFile()).start();
    }
    shell.outputWriter(US_ASCII).append(command).append(" && echo || exit\n").flush();
    assertThat(shell.inputReader(US_ASCII).readLine()).isEmpty();
    return (int) shell.pid();
  }
}
