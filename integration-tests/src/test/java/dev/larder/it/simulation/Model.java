package dev.larder.it.simulation;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Mode;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.function.Predicate;
import java.util.stream.Stream;

/** A tree, by path. The names of one file share its node. */
final class Model {
  /** {@code data} is a file's labels, or a symlink's target. */
  static final class Node {
    int mode;
    int links;
    String data;

    Node(int mode, int links, String data) {
      this.mode = mode;
      this.links = links;
      this.data = data;
    }

    boolean is(int type) {
      return Mode.is(mode, type);
    }

    @Override
    public String toString() {
      return Integer.toOctalString(mode) + (is(Mode.DIRECTORY) ? "" : " x" + links + " " + data);
    }
  }

  final NavigableMap<String, Node> nodes = new TreeMap<>();

  /** Whether the path is the other one, or lies below it. */
  static boolean isWithin(String path, String top) {
    return path.equals(top) || path.startsWith(top + "/");
  }

  static String child(String directory, String name) {
    return directory.isEmpty() ? name : directory + "/" + name;
  }

  static String parentOf(String path) {
    return path.substring(0, Math.max(0, path.lastIndexOf('/')));
  }

  static String nameOf(String path) {
    return path.substring(path.lastIndexOf('/') + 1);
  }

  Model copy() {
    Model copy = new Model();
    Map<Node, Node> twins = new IdentityHashMap<>();
    nodes.forEach(
        (path, node) ->
            copy.nodes.put(
                path, twins.computeIfAbsent(node, old -> new Node(old.mode, old.links, old.data))));
    return copy;
  }

  Node at(String path) {
    return requireNonNull(nodes.get(path), path);
  }

  String describe(String path) {
    return Objects.toString(nodes.get(path), "nothing");
  }

  List<String> paths(Predicate<Node> wanted) {
    return nodes.keySet().stream().filter(path -> wanted.test(at(path))).toList();
  }

  List<String> below(String path) {
    return List.copyOf(nodes.subMap(path + "/", path + "0").keySet());
  }

  /** The call's paths, and the other names of the files there. */
  Set<String> reach(Call call) {
    Set<String> reach = new TreeSet<>(call.paths());
    call.paths().forEach(path -> reach.addAll(paths(node -> node.equals(nodes.get(path)))));
    return reach;
  }

  /** One line for each wanted path at which the other tree differs. */
  List<String> differences(Model found, Predicate<String> wanted) {
    return Stream.concat(nodes.keySet().stream(), found.nodes.keySet().stream())
        .distinct()
        .filter(path -> wanted.test(path) && !describe(path).equals(found.describe(path)))
        .map(path -> path + ": expected " + describe(path) + ", found " + found.describe(path))
        .toList();
  }

  boolean isSame(Model other) {
    return differences(other, path -> true).isEmpty();
  }

  /** Whether the call would succeed on a local disk, and leave whole pieces. */
  boolean allows(Call call) {
    String path = call.path();
    return switch (call.kind()) {
      case CREATE, MKDIR, SYMLINK -> isFree(path);
      case REPLACE, APPEND, APPEND_AND_SYNC -> has(path, Mode.FILE);
      case PATCH ->
          has(path, Mode.FILE)
              && !at(path).data.isEmpty()
              && Pieces.lengthOf(at(path).data) == Pieces.lengthOf(call.argument());
      case LINK -> has(path, Mode.FILE) && isFree(call.argument());
      case RENAME -> nodes.containsKey(path) && mayRename(path, call.argument());
      case UNLINK -> nodes.containsKey(path) && !has(path, Mode.DIRECTORY);
      case RMDIR -> has(path, Mode.DIRECTORY) && below(path).isEmpty();
      case CHMOD -> nodes.containsKey(path) && !has(path, Mode.SYMLINK);
      case SYNC_DIRECTORY -> isDirectory(path);
    };
  }

  private boolean has(String path, int type) {
    return nodes.containsKey(path) && at(path).is(type);
  }

  private boolean isDirectory(String path) {
    return path.isEmpty() || has(path, Mode.DIRECTORY);
  }

  private boolean isFree(String path) {
    return !nodes.containsKey(path) && isDirectory(parentOf(path));
  }

  private boolean mayRename(String from, String to) {
    Node victim = nodes.get(to);
    return !isWithin(to, from)
        && (victim == null
            ? isFree(to)
            : !victim.equals(at(from))
                && victim.is(Mode.DIRECTORY) == at(from).is(Mode.DIRECTORY)
                && below(to).isEmpty());
  }

  void apply(Call call) {
    String path = call.path();
    String argument = call.argument();
    switch (call.kind()) {
      case CREATE -> nodes.put(path, new Node(Mode.FILE | 0644, 1, argument));
      case REPLACE -> at(path).data = argument;
      case PATCH -> at(path).data = argument + at(path).data.substring(Pieces.LABEL);
      case APPEND, APPEND_AND_SYNC -> at(path).data += argument;
      case MKDIR -> nodes.put(path, new Node(Mode.DIRECTORY | 0755, 1, ""));
      case SYMLINK -> nodes.put(path, new Node(Mode.SYMLINK | 0777, 1, argument));
      case LINK -> {
        at(path).links++;
        nodes.put(argument, at(path));
      }
      case RENAME -> rename(path, argument);
      case UNLINK, RMDIR -> take(path).links--;
      case CHMOD -> at(path).mode = (at(path).mode & Mode.TYPE) | call.mode();
      case SYNC_DIRECTORY -> {}
    }
  }

  private void rename(String from, String to) {
    if (nodes.containsKey(to)) {
      take(to).links--;
    }
    below(from).forEach(path -> nodes.put(to + path.substring(from.length()), take(path)));
    nodes.put(to, take(from));
  }

  private Node take(String path) {
    return requireNonNull(nodes.remove(path), path);
  }

  String inOneLine() {
    return nodes.toString();
  }

  @Override
  public String toString() {
    StringBuilder text = new StringBuilder();
    nodes.forEach((path, node) -> text.append("\n  ").append(path).append(' ').append(node));
    return text.toString();
  }
}
