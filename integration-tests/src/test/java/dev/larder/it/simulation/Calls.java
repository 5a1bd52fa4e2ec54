package dev.larder.it.simulation;

import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Draws valid calls. There are few names, and it often stays on one, so that calls meet. */
final class Calls {
  private static final List<String> NAMES = List.of("a", "b", "c.txt", "d", "e.o");
  private static final int MOST_PATHS = 24;
  private static final List<Call.Kind> KINDS =
      Stream.concat(
              Arrays.stream(Call.Kind.values()),
              Stream.of(
                      Call.Kind.CREATE,
                      Call.Kind.CREATE,
                      Call.Kind.REPLACE,
                      Call.Kind.APPEND,
                      Call.Kind.RENAME,
                      Call.Kind.UNLINK)
                  .flatMap(kind -> Stream.of(kind, kind)))
          .toList();

  private final Random random;
  private int pieces;
  private String latest = "";

  Calls(Random random) {
    this.random = random;
  }

  Call next(Model tree) {
    while (true) {
      Call call = attempt(tree, KINDS.get(random.nextInt(KINDS.size())));
      if (call != null && tree.allows(call) && (!call.syncs() || random.nextBoolean())) {
        call.paths().forEach(path -> latest = path);
        return call;
      }
    }
  }

  /** Prefers a call that reaches one of these paths. */
  Call nextAt(Model tree, Set<String> paths) {
    Call call = next(tree);
    for (int tries = 0; tries < 20 && Collections.disjoint(call.paths(), paths); tries++) {
      call = next(tree);
    }
    return call;
  }

  /** An editor's way to replace a file, or nothing if the tree has none for it. */
  List<Call> save(Model tree) {
    String path = pick(tree, node -> node.is(Mode.FILE));
    if (path == null || path.contains(Aliases.COPY)) {
      return List.of();
    }
    return List.of(
        new Call(Call.Kind.RENAME, path, path + "~"),
        new Call(Call.Kind.CREATE, path, piece()),
        new Call(Call.Kind.UNLINK, path + "~", ""));
  }

  private String piece() {
    return Pieces.label(++pieces, length());
  }

  private @Nullable Call attempt(Model tree, Call.Kind kind) {
    String name = Model.child(directory(tree), NAMES.get(random.nextInt(NAMES.size())));
    boolean isFree = !tree.nodes.containsKey(name) && tree.nodes.size() < MOST_PATHS;
    String path =
        switch (kind) {
          case CREATE, MKDIR, SYMLINK -> isFree ? name : null;
          case REPLACE, APPEND, APPEND_AND_SYNC -> pick(tree, node -> node.is(Mode.FILE));
          case PATCH -> pick(tree, node -> node.is(Mode.FILE) && !node.data.isEmpty());
          case LINK -> isFree ? pick(tree, node -> node.is(Mode.FILE)) : null;
          case RENAME -> pick(tree, node -> true);
          case UNLINK -> pick(tree, node -> !node.is(Mode.DIRECTORY));
          case RMDIR -> pick(tree, node -> node.is(Mode.DIRECTORY));
          case CHMOD -> pick(tree, node -> !node.is(Mode.SYMLINK));
          case SYNC_DIRECTORY -> directory(tree);
        };
    if (path == null) {
      return null;
    }
    return new Call(
        kind,
        path,
        switch (kind) {
          case CREATE, REPLACE, APPEND, APPEND_AND_SYNC -> piece();
          case PATCH -> Pieces.label(++pieces, Pieces.lengthOf(tree.at(path).data));
          case SYMLINK -> Pieces.label(++pieces, 0);
          case LINK, RENAME -> name;
          case CHMOD -> Integer.toOctalString(0700 | random.nextInt(0100));
          default -> "";
        });
  }

  // Above 64 KiB an append is logged alone, and above a chunk the content is staged.
  private int length() {
    int draw = random.nextInt(100);
    return random.nextInt(200) + (draw == 0 ? Limits.CHUNK_BYTES : draw < 8 ? 70_000 : 0);
  }

  private String directory(Model tree) {
    String directory = pick(tree, node -> node.is(Mode.DIRECTORY));
    return directory == null || random.nextInt(4) == 0 ? "" : directory;
  }

  private @Nullable String pick(Model tree, Predicate<Model.Node> wanted) {
    List<String> paths = tree.paths(wanted);
    if (paths.contains(latest) && random.nextInt(3) == 0) {
      return latest;
    }
    return paths.isEmpty() ? null : paths.get(random.nextInt(paths.size()));
  }
}
