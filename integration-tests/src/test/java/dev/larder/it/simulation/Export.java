package dev.larder.it.simulation;

import static java.nio.file.LinkOption.NOFOLLOW_LINKS;
import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Mode;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.HashMap;
import java.util.Map;
import java.util.stream.Stream;

/** The server's directory, read and changed behind its back. */
record Export(Path root) {
  /** The simulation's own directory, which is no part of the model. */
  static final String OWN = "own";

  Model read() {
    Model tree = new Model();
    Map<Object, Model.Node> byInode = new HashMap<>();
    try (Stream<Path> all = Files.walk(root)) {
      for (Path path : all.skip(1).filter(it -> !it.startsWith(root.resolve(OWN))).toList()) {
        Map<String, Object> stat =
            Files.readAttributes(path, "unix:ino,mode,nlink", NOFOLLOW_LINKS);
        int mode = (Integer) requireNonNull(stat.get("mode"));
        String data =
            Mode.is(mode, Mode.FILE)
                ? Pieces.describe(Files.readAllBytes(path))
                : Mode.is(mode, Mode.SYMLINK) ? Files.readSymbolicLink(path).toString() : "";
        Model.Node node = new Model.Node(mode, (Integer) requireNonNull(stat.get("nlink")), data);
        tree.nodes.put(
            root.relativize(path).toString(),
            byInode.computeIfAbsent(stat.get("ino"), unused -> node));
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return tree;
  }

  void perform(Call call) throws IOException {
    Path path = root.resolve(call.path());
    String argument = call.argument();
    switch (call.kind()) {
      case CREATE -> chmod(Files.write(path, Pieces.bytesOf(argument)), 0644);
      case REPLACE -> Files.write(path, Pieces.bytesOf(argument));
      case PATCH -> Files.write(path, Pieces.bytesOf(argument), StandardOpenOption.WRITE);
      case APPEND, APPEND_AND_SYNC ->
          Files.write(path, Pieces.bytesOf(argument), StandardOpenOption.APPEND);
      case MKDIR -> chmod(Files.createDirectory(path), 0755);
      case SYMLINK -> Files.createSymbolicLink(path, Path.of(argument));
      case LINK -> Files.createLink(root.resolve(argument), path);
      case RENAME -> Files.move(path, root.resolve(argument), StandardCopyOption.ATOMIC_MOVE);
      case UNLINK, RMDIR -> Files.delete(path);
      case CHMOD -> chmod(path, call.mode());
      case SYNC_DIRECTORY -> {}
    }
  }

  private static void chmod(Path path, int mode) throws IOException {
    Files.setAttribute(path, "unix:mode", mode);
  }
}
