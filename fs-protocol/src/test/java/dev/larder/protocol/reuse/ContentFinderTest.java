package dev.larder.protocol.reuse;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ContentFinderTest {
  private static final int MIB = 1 << 20;

  private final ContentFinder finder = new ContentFinder();
  private int opens;

  @TempDir Path directory;

  private static byte[] noise(int size, int seed) {
    byte[] data = new byte[size];
    new Random(seed).nextBytes(data);
    return data;
  }

  private Path add(byte[] content) throws IOException {
    Path file = Files.write(Files.createTempFile(directory, "", ""), content);
    finder.add(
        () -> {
          opens++;
          return Fd.open(file, Posix.O_RDONLY);
        });
    return file;
  }

  /** How many bytes would have to be sent. What is found must be right. */
  private long lacking(byte[] content) {
    long lacking = 0;
    for (int at = 0; at < content.length; at += MIB) {
      byte[] chunk = Arrays.copyOfRange(content, at, Math.min(content.length, at + MIB));
      ContentFinder.Found found = finder.find(at, Pieces.of(chunk));
      for (Ranges.Range place : found.places().list()) {
        int from = (int) place.start();
        int to = (int) place.end();
        assertThat(Arrays.mismatch(chunk, from, to, found.data(), from, to)).isNegative();
      }
      lacking += chunk.length - found.places().total();
    }
    return lacking;
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2, 3, 4})
  void eachCutCostsAboutAPiece(int seed) throws IOException {
    add(noise(MIB, -seed));
    byte[] old = noise(12 * MIB, seed);
    add(old);
    Random random = new Random(seed);
    ByteArrayOutputStream edited = new ByteArrayOutputStream();
    for (int part = 0; part < 4; part++) {
      edited.write(old, random.nextInt(10 * MIB), 3 * MIB / 2 + random.nextInt(1000));
    }
    assertThat(lacking(edited.toByteArray())).isLessThan(MIB);
  }

  @Test
  void scatteredEditsLoseOnlyTheirOwnPieces() throws IOException {
    byte[] old = noise(4 * MIB, 5);
    add(old);
    ByteArrayOutputStream edited = new ByteArrayOutputStream();
    for (int at = 0; at < old.length; at += MIB / 8) {
      edited.write(old, at, MIB / 8 - 3);
    }
    assertThat(lacking(edited.toByteArray())).isLessThan(32 * 30_000);
  }

  @Test
  void contentWithoutCutsIsFoundFromItsStart() throws IOException {
    byte[] lines = "y\n".repeat(MIB).getBytes(UTF_8);
    add(lines);
    assertThat(lacking(lines)).isZero();
  }

  @Test
  void aSourceMayChangeOrGo() throws IOException {
    byte[] old = noise(2 * MIB, 6);
    Path file = add(old);
    assertThat(lacking(old)).isZero();
    byte[] damaged = old.clone();
    damaged[MIB + 5000]++;
    Files.write(file, damaged);
    assertThat(lacking(old)).isBetween(1L, 65_536L);
    Files.delete(file);
    assertThat(lacking(old)).isEqualTo(old.length);
  }

  @Test
  void theEffortForNewContentDoesNotGrowWithTheSources() throws IOException {
    for (int i = 0; i < 300; i++) {
      add(noise(Pieces.SMALLEST_SOURCE, 100 + i));
    }
    assertThat(lacking(noise(MIB, 7))).isEqualTo(MIB);
    assertThat(opens).isLessThan(100);
  }

  @Test
  void piecesThatAreNoChunkAreRefused() {
    for (int length : new int[] {0, -1, MIB + 1, Integer.MAX_VALUE}) {
      Piece piece = new Piece(length, 0, new byte[32]);
      assertThatThrownBy(() -> finder.find(0, List.of(piece, piece)))
          .isInstanceOf(FsException.class);
    }
  }
}
