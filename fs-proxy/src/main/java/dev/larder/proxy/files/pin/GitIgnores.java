package dev.larder.proxy.files.pin;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * What git ignores among the entries of one directory.
 *
 * @param layers the files of rules that apply there, the weakest first
 * @param top how many names lead to the working tree of the innermost repository
 * @param isIgnored whether the directory is ignored itself, and entered only for tracked files
 */
record GitIgnores(List<Layer> layers, int top, List<GitIndex> indexes, boolean isIgnored) {
  /** The rules of a directory that is so many names deep. */
  record Layer(int depth, IgnoreRules rules) {}

  static final GitIgnores NONE = new GitIgnores(List.of(), 0, List.of(), false);
  static final Name GIT = Name.of(".git");

  private static final Name GITIGNORE = Name.of(".gitignore");

  /** Adds what the directory's own files say. */
  GitIgnores inside(RemotePath directory, GitFiles files) {
    int depth = directory.names().size();
    Optional<RemotePath> repository = files.repositoryOf(directory);
    if (repository.isEmpty() && isIgnored) {
      return this;
    }
    List<Layer> all = new ArrayList<>(repository.isPresent() ? List.of() : layers);
    repository.flatMap(files::excludesOf).ifPresent(rules -> all.add(new Layer(depth, rules)));
    files.rules(directory.child(GITIGNORE)).ifPresent(rules -> all.add(new Layer(depth, rules)));
    return repository.isPresent()
        ? new GitIgnores(all, depth, files.indexesOf(repository.get()), false)
        : new GitIgnores(all, top, indexes, false);
  }

  /** For the entry with this path, before its own files are read. Empty if git ignores it. */
  Optional<GitIgnores> forEntry(List<String> names, boolean isDirectory) {
    if (!matches(names, isDirectory)) {
      return Optional.of(this);
    }
    String path = String.join("/", names.subList(top, names.size()));
    return indexes.stream().anyMatch(index -> index.tracks(path))
        ? Optional.of(new GitIgnores(layers, top, indexes, true))
        : Optional.empty();
  }

  private boolean matches(List<String> names, boolean isDirectory) {
    for (int i = layers.size() - 1; i >= 0 && !isIgnored; i--) {
      Layer layer = layers.get(i);
      Optional<Boolean> verdict =
          layer.rules.ignores(names.subList(layer.depth, names.size()), isDirectory);
      if (verdict.isPresent()) {
        return verdict.get();
      }
    }
    return isIgnored;
  }

  /** The path's names, with one character for each byte. */
  static List<String> namesOf(RemotePath path) {
    return path.names().stream().map(name -> new String(name.bytes(), ISO_8859_1)).toList();
  }
}
