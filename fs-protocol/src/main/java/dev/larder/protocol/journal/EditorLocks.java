package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Name;
import java.util.regex.Pattern;

/**
 * The lock and swap files that an editor makes when it opens a document, and removes by name when
 * it quits. Each belongs to one editor, whatever is in it. Names such as {@code yarn.lock} are not
 * among them.
 */
public final class EditorLocks {
  private static final Pattern NAMES =
      Pattern.compile(
          String.join(
              "|",
              "\\.(.*\\.)?sw[g-p]", // Vim, nano
              "\\..+\\.kate-swp",
              "\\.#.+|#.+#", // Emacs
              "\\.~lock\\..+#", // LibreOffice
              "~\\$.+|.+\\.laccdb", // Microsoft Office
              "~.+\\.(lck|idlk)"), // KiCad, InDesign
          Pattern.DOTALL);

  private EditorLocks() {}

  public static boolean isOne(Name name) {
    return NAMES.matcher(new String(name.bytes(), ISO_8859_1)).matches();
  }
}
