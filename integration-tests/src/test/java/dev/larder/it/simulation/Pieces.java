package dev.larder.it.simulation;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;

/**
 * Content is a row of pieces, each written once. A piece is its label, which has its number and
 * length, and then bytes that follow from those. So the labels alone stand for a file's content.
 */
final class Pieces {
  static final int LABEL = 16;

  private static final Pattern FORM = Pattern.compile("\\[(\\d{6})/(\\d{7})]");

  private Pieces() {}

  static String label(int number, int length) {
    return String.format(Locale.ROOT, "[%06d/%07d]", number, length);
  }

  static int lengthOf(String label) {
    return Integer.parseInt(label.substring(8, LABEL - 1));
  }

  static byte[] bytesOf(String label) {
    byte[] bytes = Arrays.copyOf(label.getBytes(ISO_8859_1), LABEL + lengthOf(label));
    int number = label.hashCode();
    for (int i = LABEL; i < bytes.length; i++) {
      bytes[i] = (byte) (number + i + 7 * (i >> 8) + 13 * (i >> 16));
    }
    return bytes;
  }

  static String describe(byte[] content) {
    StringBuilder labels = new StringBuilder();
    for (int at = 0; at < content.length; ) {
      String label = new String(content, at, Math.min(LABEL, content.length - at), ISO_8859_1);
      byte[] piece = FORM.matcher(label).matches() ? bytesOf(label) : new byte[0];
      int end = Math.min(content.length, at + piece.length);
      if (piece.length == 0 || !Arrays.equals(piece, 0, piece.length, content, at, end)) {
        return labels + "GARBLED at " + at + " of " + content.length;
      }
      labels.append(label);
      at = end;
    }
    return labels.toString();
  }

  static List<String> labelsIn(String text) {
    return FORM.matcher(text).results().map(MatchResult::group).toList();
  }
}
