package dev.larder.cli.input;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayOutputStream;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.net.URI;
import java.net.URLDecoder;
import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.nio.charset.Charset;
import java.nio.charset.CharsetDecoder;
import java.nio.file.Path;
import java.util.HexFormat;
import org.jspecify.annotations.Nullable;

/**
 * Carries the system's byte strings (arguments, variables, paths) through Java strings unchanged.
 * Valid UTF-8 becomes its characters. Any other byte becomes a lone surrogate, U+DC80 to U+DCFF,
 * which valid text never holds.
 */
public final class NativeText {
  private static final char REPLACEMENT = 0xFFFD;
  private static final int ESCAPE = 0xDC00;

  private NativeText() {}

  /** The arguments with the bytes put back that the JVM could not decode. */
  public static String[] arguments(String[] decoded) {
    String[] arguments = decoded.clone();
    for (int i = 0; i < arguments.length; i++) {
      if (arguments[i].indexOf(REPLACEMENT) >= 0) {
        try (InputStream in = new FileInputStream("/proc/self/cmdline")) {
          String[] words = decode(in.readAllBytes()).split("\0", -1);
          arguments[i] = words[words.length - 1 - arguments.length + i];
        } catch (IOException e) {
          return decoded;
        }
      }
    }
    return arguments;
  }

  /** An environment variable, or null if it is not set. */
  public static @Nullable String variable(String name) {
    String value = System.getenv(name);
    return value == null ? null : decode(value.getBytes(processCharset()));
  }

  /** The string that {@link ProcessBuilder} turns into the bytes of {@code text}. */
  public static String forProcess(String text) {
    return new String(bytes(text), processCharset());
  }

  public static String decode(byte[] bytes) {
    ByteBuffer in = ByteBuffer.wrap(bytes);
    CharBuffer out = CharBuffer.allocate(bytes.length);
    CharsetDecoder decoder = UTF_8.newDecoder();
    while (decoder.decode(in, out, true).isError()) {
      out.put((char) (ESCAPE | (in.get() & 0xFF)));
    }
    return out.flip().toString();
  }

  public static byte[] bytes(String text) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    for (int i = 0; i < text.length(); i = text.offsetByCodePoints(i, 1)) {
      int point = text.codePointAt(i);
      if ((point & ~0xFF) == ESCAPE) {
        out.write(point);
      } else {
        out.writeBytes(Character.toString(point).getBytes(UTF_8));
      }
    }
    return out.toByteArray();
  }

  /** Whether {@code text} stands for bytes that are valid UTF-8. */
  public static boolean isUtf8(String text) {
    return new String(bytes(text), UTF_8).equals(text);
  }

  /** The path with the bytes of {@code absolute}. */
  public static Path path(String absolute) {
    if (isUtf8(absolute)) {
      return Path.of(absolute);
    }
    // A URI is the JDK's only way to a path with arbitrary bytes.
    String escaped = HexFormat.of().withPrefix("%").formatHex(bytes(absolute));
    return Path.of(URI.create("file://" + escaped.replaceAll("(%2f)+", "/")));
  }

  /** The path with the bytes of {@code relative}, in this directory. */
  public static Path below(Path directory, String relative) {
    return path(text(directory) + "/" + relative);
  }

  /** The inverse of {@link #path}. */
  public static String text(Path absolute) {
    String text = absolute.toString();
    if (text.indexOf(REPLACEMENT) < 0) {
      return text;
    }
    String escaped = absolute.toUri().getRawPath().replaceAll("/$", "").replace("+", "%2B");
    return decode(URLDecoder.decode(escaped, ISO_8859_1).getBytes(ISO_8859_1));
  }

  /** Java 17 codes arguments and variables by the default charset, later versions by the locale. */
  private static Charset processCharset() {
    return Runtime.version().feature() == 17 ? Charset.defaultCharset() : UTF_8;
  }
}
