package dev.larder.proxy.files.pin;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Rules and indexes are read as the real git reads them. */
class AgreesWithGitTest {
  private static final List<String> FILES = List.of("a.o", "ba", "#", "a ", "!", "]", "B1", "*");
  private static final List<String> DIRECTORIES = List.of("", "a/", "b/", "a/b/", "a/ab/a/");
  private static final List<String> PIECES =
      List.of(
          "a",
          "b",
          "a",
          "b",
          "*",
          "*",
          "?",
          "/",
          "/",
          "/**/",
          "/**",
          ".o",
          "[ab]",
          "[!a]",
          "[]a]",
          "[a-c]",
          "[[:upper:]]",
          "[[:digit:]b]",
          "[",
          "\\#",
          "#",
          "\\!",
          "\\*",
          " ",
          "\\ ",
          "\\");
  private static final List<String> STARTS = List.of("", "", "", "!", "/", "**/");

  @TempDir Path top;

  @Test
  void onRandomRules() throws Exception {
    git("init", "-q");
    Random random = new Random(1);
    Set<String> kept = new TreeSet<>();
    int paths = 0;
    for (int round = 0; round < 150; round++) {
      String text =
          Stream.generate(() -> pick(STARTS, random) + pattern(random))
              .limit(8)
              .collect(Collectors.joining(round % 2 == 0 ? "\n" : "\r\n", "", "\n"));
      write(round + "/.gitignore", text);
      IgnoreRules rules = IgnoreRules.ofFile(text.getBytes(ISO_8859_1));
      for (String directory : DIRECTORIES) {
        for (String file : FILES) {
          write(round + "/" + directory + file, "");
          paths++;
          if (!isIgnored(rules, List.of((directory + file).split("/")))) {
            kept.add(round + "/" + directory + file);
          }
        }
      }
    }
    Set<String> byGit = new TreeSet<>(git("ls-files", "-zo", "--exclude-standard"));
    byGit.removeIf(path -> path.endsWith(".gitignore"));
    assertThat(byGit).hasSizeBetween(paths / 4, paths * 9 / 10);
    assertThat(kept.stream().filter(path -> !byGit.contains(path))).as("wrongly kept").isEmpty();
    assertThat(byGit.stream().filter(path -> !kept.contains(path))).as("wrongly ignored").isEmpty();
  }

  @Test
  @Timeout(60)
  void manyStarsDoNotTakeForEver() {
    IgnoreRules rules = IgnoreRules.ofPatterns(List.of("**/".repeat(40) + "*a".repeat(100) + "b"));
    List<String> path = Stream.generate(() -> "a".repeat(255)).limit(40).toList();
    assertThat(rules.ignores(path, false)).isEmpty();
  }

  @ParameterizedTest
  @CsvSource({"sha1, 2", "sha1, 3", "sha1, 4", "sha256, 2", "sha256, 4"})
  void onWhatIsTracked(String hash, int version) throws Exception {
    git("init", "-q", "--object-format=" + hash);
    List<String> tracked = List.of("d/" + "long".repeat(50), "d-e/f", "d/e/f", "g", "g.h/12345678");
    for (String path : tracked) {
      write(path, "");
    }
    git("add", version == 3 ? "-N" : "-A", ".");
    git("update-index", "--index-version", Integer.toString(version));
    byte[] content = Files.readAllBytes(top.resolve(".git/index"));
    assertThat(content[7]).isEqualTo((byte) version);

    GitIndex index = GitIndex.of(content);
    assertThat(tracked).allMatch(index::tracks);
    assertThat(List.of("d", "d/e", "g.h")).allMatch(index::tracks);
    assertThat(List.of("d/lon", "d-", "e", "g/h")).noneMatch(index::tracks);
    for (int length = 0; length < 300; length++) {
      assertThat(GitIndex.of(Arrays.copyOf(content, length)).tracks("g")).isFalse();
    }
  }

  private static boolean isIgnored(IgnoreRules rules, List<String> names) {
    return IntStream.rangeClosed(1, names.size())
        .anyMatch(end -> rules.ignores(names.subList(0, end), end < names.size()).orElse(false));
  }

  // Git gives two stars after a plain start of a name a meaning that its manual does not.
  private static String pattern(Random random) {
    String pattern =
        Stream.generate(() -> pick(PIECES, random))
            .limit(1 + random.nextInt(3))
            .collect(Collectors.joining());
    return pattern.matches(".*([^/]\\*\\*|\\\\/).*") ? pattern(random) : pattern;
  }

  private static String pick(List<String> choices, Random random) {
    return choices.get(random.nextInt(choices.size()));
  }

  private void write(String path, String text) throws IOException {
    Files.createDirectories(top.resolve(path).getParent());
    Files.writeString(top.resolve(path), text, ISO_8859_1);
  }

  private List<String> git(String... arguments) throws IOException, InterruptedException {
    List<String> command = new ArrayList<>(List.of("git", "-c", "core.excludesFile=/dev/null"));
    command.addAll(List.of(arguments));
    Process git =
        new ProcessBuilder(command).directory(top.toFile()).redirectErrorStream(true).start();
    String output = new String(git.getInputStream().readAllBytes(), ISO_8859_1);
    assertThat(git.waitFor()).as(output).isZero();
    return List.of(output.split("\0"));
  }
}
