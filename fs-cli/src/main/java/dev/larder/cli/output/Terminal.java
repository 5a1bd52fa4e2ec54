package dev.larder.cli.output;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.cli.input.NativeText;
import dev.larder.protocol.Text;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.nio.file.Files;
import java.nio.file.Path;

/** Standard output and error in UTF-8, which the JVM's default charset here is not. */
public final class Terminal {
  public static final PrintStream OUT = open(FileDescriptor.out);
  public static final PrintStream ERR = open(FileDescriptor.err);

  private Terminal() {}

  /** Prints one line. A file name in it can neither break the line nor steer the terminal. */
  public static void say(String line) {
    OUT.println(printable(line));
  }

  /** Prints one line on standard error, after the program's name. */
  public static void complain(String line) {
    ERR.println("larder: " + printable(line));
  }

  /** Escapes control characters and stray bytes. Text that is escaped already stays as it is. */
  public static String printable(String text) {
    return NativeText.isUtf8(text) ? Text.printable(text) : Text.printable(NativeText.bytes(text));
  }

  /** Whether standard output is a terminal that can redraw a line. */
  public static boolean isInteractive() {
    return isOn(1) && !"dumb".equals(System.getenv("TERM"));
  }

  /** Whether this descriptor leads to a terminal. */
  public static boolean isOn(int descriptor) {
    try {
      String device = Files.readSymbolicLink(Path.of("/proc/self/fd/" + descriptor)).toString();
      return device.matches("/dev/(pts/\\d+|tty.*|console)");
    } catch (IOException closed) {
      return false;
    }
  }

  /** "1 file", "2 files". */
  public static String count(long number, String noun) {
    return number + " " + noun + (number == 1 ? "" : "s");
  }

  /** {@code word} as it must be typed in a shell, for commands that a message suggests. */
  public static String quoted(Object word) {
    String text = word.toString();
    return text.matches("[\\w@%+=:,./-]+") ? text : "'" + text.replace("'", "'\\''") + "'";
  }

  private static PrintStream open(FileDescriptor descriptor) {
    return new PrintStream(new FileOutputStream(descriptor), true, UTF_8);
  }
}
