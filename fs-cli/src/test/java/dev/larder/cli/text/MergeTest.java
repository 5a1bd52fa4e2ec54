package dev.larder.cli.text;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_16LE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.nio.charset.Charset;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class MergeTest {
  private static final String MARK = Character.toString(0xfeff);

  // In UTF-16, 上 and 《 have a newline's byte.
  @ParameterizedTest
  @CsvSource({
    "UTF-8, false, 上é",
    "UTF-8, true, 上é",
    "ISO-8859-1, false, éÿ",
    "Shift_JIS, false, 表上",
    "UTF-16LE, true, 上Ā《",
    "UTF-16BE, true, Ā《上",
    "UTF-32LE, true, 上《",
    "UTF-32BE, true, 上《"
  })
  void everyByteOfEveryLineStays(String encoding, boolean isMarked, String word) {
    Charset charset = Charset.forName(encoding);
    for (String end : List.of("\n", "\r\n")) {
      String base = (isMarked ? MARK : "") + String.join(end, "first", word, "middle", "last");
      String mine = base.replace("first", word + end + "new");
      String theirs = base.replace("last", "last" + word);
      Merge.Result clean = merge(charset, base, mine, theirs);
      assertThat(clean.overlaps()).isZero();
      assertThat(clean.content()).isEqualTo(mine.replace("last", "last" + word).getBytes(charset));

      Merge.Result marked = merge(charset, base, base.replace("first", "a"), mine);
      String overlap =
          String.join(end, "<<<<<<< mine", "a", "=======", word, "new", ">>>>>>> theirs");
      assertThat(marked.content()).isEqualTo(base.replace("first", overlap).getBytes(charset));
      assertThat(Merge.hasMarkers(marked.content())).isTrue();
      assertThat(Merge.hasMarkers(clean.content())).isFalse();
    }
  }

  @Test
  void neighbouringChangesOverlapAndEqualOnesDoNot() {
    assertThat(merge(UTF_8, "a\nb\n", "A\nb\n", "a\nB\n").overlaps()).isOne();
    assertThat(merge(UTF_8, "a\nb\n", "a\r\nb\r\n", "a\nb\nc\n").overlaps()).isOne();
    assertThat(merge(UTF_8, "a\nb\nc\n", "A\nb\nc\n", "A\nb\n").content())
        .asString()
        .isEqualTo("A\nb\n");
  }

  @Test
  void aLastLineWithoutAnEndIsNotJoinedToAnother() {
    assertThat(merge(UTF_8, "a\nb\n", "a\nb", "a\nb\nc").content())
        .asString()
        .isEqualTo("a\n<<<<<<< mine\nb\n=======\nb\nc\n>>>>>>> theirs\n");
  }

  @Test
  void withoutABaseEveryDifferenceOverlaps() {
    assertThat(Merge.of(null, "a\nb\n".getBytes(UTF_8), "b\nc\n".getBytes(UTF_8)).overlaps())
        .isEqualTo(2);
  }

  @Test
  void whatAMergeCouldDamageIsRefused() {
    for (String odd : List.of("\0", "\1")) {
      assertThatThrownBy(() -> merge(UTF_8, "a\n" + odd + "\nc\n", "A\n" + odd + "\nc\n", "a\n"))
          .hasMessage("it is not text");
    }
    assertThatThrownBy(() -> merge(UTF_16LE, "a\nb\nc\n", "A\nb\nc\n", "a\nb\nC\n"))
        .hasMessage("it is not text");
    byte[] base = "a\nb\nc\n".getBytes(UTF_8);
    byte[] mine = "é\nb\nc\n".getBytes(UTF_8);
    for (byte[] theirs :
        List.of("a\nb\né\n".getBytes(ISO_8859_1), (MARK + "a\nb\nc\n").getBytes(UTF_16LE))) {
      assertThatThrownBy(() -> Merge.of(base, mine, theirs)).hasMessageContaining("encodings");
    }
  }

  @Test
  void changesOfSeparateLinesAreAllKept() {
    Random random = new Random(1);
    for (int round = 0; round < 500; round++) {
      List<StringBuilder> files = IntStream.range(0, 4).mapToObj(i -> new StringBuilder()).toList();
      for (int line = random.nextInt(12); line >= 0; line--) {
        List<String> texts = new ArrayList<>(List.of(line + "\n", line + "\n", line + "\n"));
        String changed = (line + " changed\n").repeat(random.nextInt(3));
        int side = random.nextInt(3);
        texts.set(side, side == 0 ? texts.get(0) : changed);
        texts.add(texts.get(side));
        for (int i = 0; i < 4; i++) {
          files.get(i).append(texts.get(i)).append(line).append(" stays\n");
        }
      }
      Merge.Result result = merge(UTF_8, "" + files.get(0), "" + files.get(1), "" + files.get(2));
      assertThat(result.content()).asString().isEqualTo(files.get(3).toString());
    }
  }

  private static Merge.Result merge(Charset charset, String base, String mine, String theirs) {
    return Merge.of(base.getBytes(charset), mine.getBytes(charset), theirs.getBytes(charset));
  }
}
