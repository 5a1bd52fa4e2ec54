package dev.larder.protocol;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.nio.charset.CharsetDecoder;
import java.nio.charset.CoderResult;
import java.nio.file.Path;

/** Makes users' bytes safe to show. */
public final class Text {
  private Text() {}

  /** UTF-8 stays readable; control characters, backslashes and stray bytes are escaped. */
  public static String printable(byte[] bytes) {
    CharsetDecoder decoder = UTF_8.newDecoder();
    ByteBuffer in = ByteBuffer.wrap(bytes);
    CharBuffer decoded = CharBuffer.allocate(bytes.length);
    StringBuilder out = new StringBuilder();
    while (in.hasRemaining()) {
      CoderResult result = decoder.decode(in, decoded.clear(), true);
      out.append(printable(decoded.flip().toString().replace("\\", "\\\\")));
      if (result.isError()) {
        out.append(String.format("\\x%02x", in.get()));
      }
    }
    return out.toString();
  }

  /** Escapes what could move a cursor, forge a log line or reorder text. */
  public static String printable(String text) {
    StringBuilder out = new StringBuilder();
    for (int i = 0; i < text.length(); i++) {
      char c = text.charAt(i);
      int type = Character.getType(c);
      if (type == Character.CONTROL
          || type == Character.FORMAT
          || type == Character.LINE_SEPARATOR
          || type == Character.PARAGRAPH_SEPARATOR) {
        out.append(String.format(c < 0x80 ? "\\x%02x" : "\\u%04x", (int) c));
      } else {
        out.append(c);
      }
    }
    return out.toString();
  }

  public static String printable(Path path) {
    return printable(path.toString());
  }
}
