package dev.larder.cli.text;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_16;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;

class DiffTest {
  @Test
  void linesKeepTheirBytes() throws IOException {
    assertThat(
            diff(
                "1\n2\n3\n4\né\r\n6\n7\n8\n9\n10\n11\n12\nend",
                "1\n2\n3\n4\n6\n7\n8\n9\n10\n11\n12\nend\n"))
        .isEqualTo(
            """
            --- old\\x0a
            +++ new
            @@ -2,7 +2,6 @@
             2
             3
             4
            -é\r
             6
             7
             8
            @@ -10,4 +9,4 @@
             10
             11
             12
            -end
            \\ No newline at end of file
            +end
            """);
    assertThat(diff("", "a\n")).endsWith("@@ -0,0 +1 @@\n+a\n");
    assertThat(diff("a\n", "a\n")).isEmpty();
  }

  @Test
  void binaryFilesAreOnlyNamedAndWideOnesAreReadable() throws IOException {
    assertThat(diff("a\0", "b\0")).isEqualTo("Binary files old\\x0a and new differ\n");
    assertThat(diff(wide("a\nb\n"), wide("a\nc\n"))).endsWith("a\n-b\n+c\n");
  }

  @Test
  void theHunksTurnTheOldLinesIntoTheNew() {
    Random random = new Random(1);
    for (int round = 0; round < 2000; round++) {
      List<String> old = random.ints(random.nextInt(15), 0, 5).mapToObj(i -> "" + i).toList();
      List<String> now = random.ints(random.nextInt(15), 1, 6).mapToObj(i -> "" + i).toList();
      List<String> made = new ArrayList<>(old);
      for (Hunk hunk : Hunk.between(old, now)) {
        made.subList(hunk.newStart(), hunk.newStart() + hunk.end() - hunk.start()).clear();
        made.addAll(hunk.newStart(), now.subList(hunk.newStart(), hunk.newEnd()));
      }
      assertThat(made).as("from %s", old).isEqualTo(now);
    }
  }

  private static String wide(String text) {
    return new String(text.getBytes(UTF_16), ISO_8859_1);
  }

  private static String diff(String old, String now) throws IOException {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    Diff.write(out, "old\n", old.getBytes(ISO_8859_1), "new", now.getBytes(ISO_8859_1));
    return out.toString(ISO_8859_1);
  }
}
