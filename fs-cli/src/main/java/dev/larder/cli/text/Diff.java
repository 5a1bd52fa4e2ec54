package dev.larder.cli.text;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.Terminal;
import java.io.BufferedOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Writes a unified diff, which {@code patch} can apply unless the files are UTF-16 or UTF-32. */
public final class Diff {
  private static final int CONTEXT = 3;

  private final OutputStream out;
  private final boolean escapes;

  private Diff(OutputStream out, boolean escapes) {
    this.out = new BufferedOutputStream(out);
    this.escapes = escapes;
  }

  /** Writes nothing for equal content. */
  public static void write(
      OutputStream out, String oldLabel, byte[] old, String newLabel, byte[] now)
      throws IOException {
    // Someone else wrote these lines, and they must not steer a terminal.
    Diff diff = new Diff(out, out.equals(Terminal.OUT) && Terminal.isInteractive());
    if (!Arrays.equals(old, now)) {
      diff.compare(Terminal.printable(oldLabel), old, Terminal.printable(newLabel), now);
    }
    diff.out.flush();
  }

  private void compare(String oldLabel, byte[] oldBytes, String newLabel, byte[] newBytes)
      throws IOException {
    TextFile oldFile = TextFile.of(oldBytes).orElse(null);
    TextFile newFile = TextFile.of(newBytes).orElse(null);
    if (oldFile == null || newFile == null) {
      say("Binary files " + oldLabel + " and " + newLabel + " differ");
      return;
    }
    List<String> old = linesOf(oldFile);
    List<String> now = linesOf(newFile);
    List<Hunk> hunks = Hunk.between(old, now);
    if (hunks.isEmpty()) {
      say("Files " + oldLabel + " and " + newLabel + " differ in their encoding");
      return;
    }
    say("--- " + oldLabel);
    say("+++ " + newLabel);
    int first = 0;
    for (int next = 1; next <= hunks.size(); next++) {
      if (next == hunks.size()
          || hunks.get(next).start() - hunks.get(next - 1).end() > 2 * CONTEXT) {
        section(old, now, hunks.subList(first, next));
        first = next;
      }
    }
  }

  private static List<String> linesOf(TextFile file) {
    List<String> lines = file.lines().isEmpty() ? List.of("") : file.lines();
    return Stream.concat(Stream.of(file.mark() + lines.get(0)), lines.stream().skip(1))
        .filter(line -> !line.isEmpty())
        .map(file::narrow)
        .toList();
  }

  private void section(List<String> old, List<String> now, List<Hunk> hunks) throws IOException {
    Hunk first = hunks.get(0);
    Hunk last = hunks.get(hunks.size() - 1);
    int before = Math.min(CONTEXT, first.start());
    int after = Math.min(CONTEXT, old.size() - last.end());
    say(
        "@@ -"
            + range(first.start() - before, last.end() + after)
            + " +"
            + range(first.newStart() - before, last.newEnd() + after)
            + " @@");
    int done = first.start() - before;
    for (Hunk hunk : hunks) {
      show(' ', old.subList(done, hunk.start()));
      show('-', old.subList(hunk.start(), hunk.end()));
      show('+', now.subList(hunk.newStart(), hunk.newEnd()));
      done = hunk.end();
    }
    show(' ', old.subList(done, done + after));
  }

  private static String range(int start, int end) {
    return end - start == 1 ? "" + end : Math.min(start + 1, end) + "," + (end - start);
  }

  private void show(char sign, List<String> lines) throws IOException {
    for (String line : lines) {
      boolean isEnded = line.endsWith("\n");
      String text = sign + (isEnded ? line.substring(0, line.length() - 1) : line);
      out.write(escapes ? escaped(text) : text.getBytes(ISO_8859_1));
      say(isEnded ? "" : "\n\\ No newline at end of file");
    }
  }

  private static byte[] escaped(String line) {
    return Stream.of(line.split("\t", -1))
        .map(part -> Terminal.printable(NativeText.decode(part.getBytes(ISO_8859_1))))
        .collect(Collectors.joining("\t"))
        .getBytes(UTF_8);
  }

  private void say(String line) throws IOException {
    out.write((line + "\n").getBytes(UTF_8));
  }
}
