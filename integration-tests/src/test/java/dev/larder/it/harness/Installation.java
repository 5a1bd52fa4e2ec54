package dev.larder.it.harness;

import java.time.Duration;

/**
 * This build, installed for users who may be unable to enter the checkout. Its class-data archive
 * shortens each start, but fits only one path, so every namespace has it at the same place.
 */
public final class Installation {
  /** Tests need nothing else from there, and it is on the PATH that sshd gives. */
  public static final String PLACE = "/usr/games";

  private static final String INSTALL =
      """
      exec 9> "$TREE.lock"; flock 9
      cd "$ROOT"
      shared=(fs-cli/target/{larder.jar,lib,native} fs-cli/src/dist/compiler.json)
      sources=$(find bin fs-cli/src/dist/mount.larder "${shared[@]}" -type f -printf '%p %T@\\n')
      [[ $sources != "$(cat "$TREE.sources")" ]] || exit 0
      rm -rf "$TREE"; mkdir -p "$TREE/share/larder"
      install -D -t "$TREE/bin" bin/larder
      install -D -t "$TREE/sbin" fs-cli/src/dist/mount.larder
      ln -s bin/larder "$TREE"
      cp -r "${shared[@]}" "$TREE/share/larder"
      unshare --mount sh -ec 'mount --bind "$TREE" "$PLACE"; fs-cli/src/dist/archive-classes "$PLACE/share/larder"'
      chmod -R a+rX "$TREE"
      echo "$sources" > "$TREE.sources"
      """;

  private Installation() {}

  /** A shell in whose scripts {@code mount --bind "$TREE" "$PLACE"} installs it in a namespace. */
  public static Shell atHand(Rig rig) {
    Shell shell =
        rig.shell()
            .with("TREE", Rig.root().resolve("integration-tests/target/installed"))
            .with("PLACE", PLACE);
    shell.with("ROOT", Rig.root()).within(Duration.ofMinutes(3)).ok(INSTALL);
    return shell;
  }
}
