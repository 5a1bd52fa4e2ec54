package dev.larder.protocol.sys;

import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import java.nio.file.Path;
import java.util.OptionalLong;

/** The text file that marks a directory as Larder's, with its format's version and its export. */
public final class FormatFile {
  public static final String NAME = "format";

  private final Path file;
  private final String kind;
  private final int version;
  private final int newest;

  /** For a {@code kind} of directory, such as "cache", of which this Larder knows one version. */
  public FormatFile(Path directory, String kind, int version) {
    this(directory, kind, version, version);
  }

  /** For one that is made in {@code version}, and may be in any up to {@code newest}. */
  public FormatFile(Path directory, String kind, int version, int newest) {
    this.newest = newest;
    this.file = directory.resolve(NAME);
    this.kind = kind;
    this.version = version;
  }

  /** The id in the file, or empty if the file is absent or unreadable. */
  public OptionalLong read() {
    String[] words = words();
    if (words.length != 3
        || !words[0].equals("larder-" + kind)
        || !words[1].matches("[0-9]{1,6}")) {
      return OptionalLong.empty();
    }
    int found = Integer.parseInt(words[1]);
    if (found < version || found > newest) {
      throw new SetupException(
          SetupException.Kind.INPUT,
          Text.printable(file) + " says format " + words[1] + ", from a newer Larder: upgrade");
    }
    return Disk.idOf(words[2]);
  }

  private String[] words() {
    return new String(Disk.read(file).orElse(new byte[0]), US_ASCII).strip().split(" ", -1);
  }

  public boolean says(int number) {
    String[] words = words();
    return words.length == 3 && words[1].equals(Integer.toString(number));
  }

  /** Changes a version of one digit, durably. That is one byte in place, so it takes no room. */
  public void changeTo(int digit) {
    try (Fd fd = Fd.open(file, Posix.O_WRONLY)) {
      fd.write(("larder-" + kind + " ").length(), Integer.toString(digit).getBytes(US_ASCII));
      fd.sync();
    }
  }

  public void write(long id) {
    Disk.replace(file, content(id), true);
  }

  /** Writes the file unless it exists. */
  public void create(long id) {
    Disk.createOnce(file, content(id));
  }

  private byte[] content(long id) {
    return ("larder-" + kind + " " + version + " " + Disk.nameOf(id) + "\n").getBytes(US_ASCII);
  }
}
