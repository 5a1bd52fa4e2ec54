package dev.larder.proxy.fuse;

import dev.larder.protocol.SetupException;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Posix;
import java.util.List;
import java.util.Optional;

/** The user's options that would have libfuse cache, or change attributes, behind Larder's back. */
final class UserOptions {
  private UserOptions() {}

  /** Leaves out those that ask for what Larder does anyway, and refuses the others of this kind. */
  static List<String> forLibfuse(List<String> options) {
    List<String> alwaysSo =
        List.of(
            "auto_cache",
            "kernel_cache",
            "intr",
            "subtype=larder",
            "uid=" + Integer.toUnsignedString(Posix.getuid()),
            "gid=" + Integer.toUnsignedString(Posix.getgid()));
    List<String> rest = options.stream().filter(option -> !alwaysSo.contains(option)).toList();
    for (String option : rest) {
      Optional<String> harm = harmOf(option.replaceFirst("(?s)=.*", ""));
      if (harm.isPresent()) {
        throw new SetupException(
            SetupException.Kind.INPUT,
            "the FUSE option '" + Text.printable(option) + "' " + harm.get() + ": leave it out");
      }
    }
    return rest;
  }

  private static Optional<String> harmOf(String name) {
    return Optional.ofNullable(
        switch (name) {
          case "uid", "gid" ->
              "would show files under a false owner, and check permissions against that; the server's user and group appear as yours already";
          case "umask" ->
              "would show modes that the files do not have, and check permissions against those";
          case "entry_timeout", "attr_timeout", "negative_timeout", "ac_attr_timeout" ->
              "would break the promise that an open sees the last close; the server reports every change, so nothing needs a timeout";
          case "direct_io" -> "would break mmap, and so running programs from the mount";
          case "noforget", "remember", "modules" ->
              "would have libfuse keep or rewrite names, which must follow the server's";
          case "subtype" -> "would hide the mount from Larder's commands";
          case "auto_cache", "kernel_cache", "intr" -> "takes no value, and is always so";
          default -> null;
        });
  }
}
