package dev.larder.cli.text;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_16BE;
import static java.nio.charset.StandardCharsets.UTF_16LE;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.charset.Charset;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * A file cut into lines. Nothing is decoded: each character of these strings is one of the file's
 * bytes, and a line includes its ending.
 *
 * @param units how the file spells ASCII; Latin-1 stands for every encoding that takes one byte
 * @param mark the byte-order mark, if any, which is no part of the first line
 */
record TextFile(Charset units, String mark, List<String> lines) {
  /** UTF-32 comes first, since one of its marks begins with one of UTF-16's. */
  private static final List<Charset> WIDE =
      List.of(Charset.forName("UTF-32LE"), Charset.forName("UTF-32BE"), UTF_16LE, UTF_16BE);

  private static final String BYTE_ORDER_MARK = Character.toString(0xfeff);

  /** Spacing, and what terminals' logs, DOS and ISO 2022 put into text. */
  private static final String CONTROLS_OF_TEXT = "\007\b\t\n\013\f\r\016\017\032\033";

  /** Empty if the content is not text. */
  static Optional<TextFile> of(byte[] content) {
    String bytes = new String(content, ISO_8859_1);
    Charset marked =
        Stream.concat(WIDE.stream(), Stream.of(UTF_8))
            .filter(each -> bytes.startsWith(spell(BYTE_ORDER_MARK, each)))
            .findFirst()
            .orElse(ISO_8859_1);
    Charset units = WIDE.contains(marked) ? marked : ISO_8859_1;
    String mark = marked.equals(ISO_8859_1) ? "" : spell(BYTE_ORDER_MARK, marked);
    String newline = spell("\n", units);
    if (bytes.length() % newline.length() != 0
        || new String(content, units)
            .chars()
            .anyMatch(each -> each < ' ' && CONTROLS_OF_TEXT.indexOf(each) < 0)) {
      return Optional.empty();
    }
    List<String> lines = new ArrayList<>();
    int start = mark.length();
    for (int end = start + newline.length(); end <= bytes.length(); end += newline.length()) {
      if (end == bytes.length() || bytes.startsWith(newline, end - newline.length())) {
        lines.add(bytes.substring(start, end));
        start = end;
      }
    }
    return Optional.of(new TextFile(units, mark, lines));
  }

  /** ASCII text as this file would have it. */
  String spell(String text) {
    return spell(text, units);
  }

  private static String spell(String text, Charset charset) {
    return new String(text.getBytes(charset), ISO_8859_1);
  }

  /** A line for a terminal: UTF-16 and UTF-32 become UTF-8, and all else stays. */
  String narrow(String line) {
    return WIDE.contains(units) ? spell(new String(line.getBytes(ISO_8859_1), units), UTF_8) : line;
  }

  boolean usesCrLf() {
    return !lines.isEmpty() && lines.get(0).endsWith(spell("\r\n"));
  }
}
