package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.larder.protocol.Name;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.Locale;

/** Spells {@code NAME.conflict-HOST-TIME.EXT}. The same change always gets the same names. */
public record ConflictNames(String host, long time) {
  private static final DateTimeFormatter TIME =
      DateTimeFormatter.ofPattern("yyyyMMdd-HHmmss", Locale.ROOT).withZone(ZoneOffset.UTC);
  private static final Name MARK = Name.of(".conflict-");
  private static final int HOST_CHARACTERS = 32;
  private static final int EXTENSION_BYTES = 32;

  public static boolean isCopy(Name name) {
    return name.contains(MARK);
  }

  /** The name to try at this attempt, counted from 1. */
  public Name of(Name name, int attempt) {
    return spell(name, attempt, Name.MAX_LENGTH);
  }

  /** The first name, short enough for so many bytes to be added. */
  public Name withRoom(Name name, int bytes) {
    return spell(name, 1, Name.MAX_LENGTH - bytes);
  }

  private Name spell(Name name, int attempt, int longest) {
    byte[] bytes = name.bytes();
    int dot = bytes.length - 1;
    while (dot > 0 && bytes[dot] != '.') {
      dot--;
    }
    boolean hasExtension =
        dot > 0 && dot < bytes.length - 1 && bytes.length - dot <= EXTENSION_BYTES;
    int stem = hasExtension ? dot : bytes.length;
    int extension = bytes.length - stem;
    byte[] mark =
        (".conflict-"
                + safeHost()
                + "-"
                + TIME.format(Instant.EPOCH.plusNanos(time))
                + (attempt == 1 ? "" : "-" + attempt))
            .getBytes(US_ASCII);
    int kept = Math.min(stem, longest - mark.length - extension);
    // Not in the middle of a UTF-8 character.
    for (int back = 0; back < 3 && kept < stem && (bytes[kept] & 0xc0) == 0x80; back++) {
      kept--;
    }
    return Name.of(
        ByteBuffer.allocate(kept + mark.length + extension)
            .put(bytes, 0, kept)
            .put(mark)
            .put(bytes, stem, extension)
            .array());
  }

  private String safeHost() {
    String safe =
        host.substring(0, Math.min(host.length(), HOST_CHARACTERS))
            .replaceAll("[^A-Za-z0-9_-]", "_");
    return safe.isEmpty() ? "unknown" : safe;
  }
}
