package dev.larder.cli.caches;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.sys.Disk;
import dev.larder.proxy.cache.CacheDir;
import java.io.IOException;
import java.io.StringReader;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Locale;
import java.util.Optional;
import java.util.Properties;

/**
 * The note in a default cache that says whose it is. The cache's name cannot, since that is a hash.
 * The note is written at every mount, so its time is the cache's last use.
 *
 * @param address the server as it was last named, or the export of {@code mount --serve}
 * @param server the fingerprint in the key, or over ssh the {@link #shortHost}
 */
public record CacheOrigin(Path mountPoint, String address, String server) {
  private static final String FORMAT = "1";

  /** Empty for a cache that only the first release has used. */
  static Optional<CacheOrigin> read(Path cache) {
    Properties note = new Properties();
    try {
      note.load(new StringReader(Files.readString(cache.resolve(CacheDir.ORIGIN), UTF_8)));
      String point = note.getProperty("mount-point");
      String address = note.getProperty("address");
      String server = note.getProperty("server");
      return !FORMAT.equals(note.getProperty("format"))
              || point == null
              || address == null
              || server == null
          ? Optional.empty()
          : Optional.of(new CacheOrigin(Path.of(point), address, server));
    } catch (IOException | IllegalArgumentException unreadable) {
      return Optional.empty();
    }
  }

  void write(Path cache) throws IOException {
    Properties note = new Properties();
    note.setProperty("format", FORMAT);
    note.setProperty("mount-point", mountPoint.toString());
    note.setProperty("address", address);
    note.setProperty("server", server);
    StringWriter text = new StringWriter();
    note.store(text, null);
    Disk.createDirectories(cache);
    Disk.replace(cache.resolve(CacheDir.ORIGIN), text.toString().getBytes(UTF_8), true);
  }

  /** What names a server over ssh: the same for "me@files.example.org" and "files". */
  public static String shortHost(String login) {
    String host = login.substring(login.lastIndexOf('@') + 1).toLowerCase(Locale.ROOT);
    return host.matches("[0-9.]+|.*:.*") ? host : host.replaceFirst("[.].*", "");
  }
}
