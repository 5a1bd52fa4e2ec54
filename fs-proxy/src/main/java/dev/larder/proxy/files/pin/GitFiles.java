package dev.larder.proxy.files.pin;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.IntStream;

/** Finds and parses the files from which git knows what to ignore. */
final class GitFiles {
  /** The mount's tree. Whatever is asked for here becomes part of the pin. */
  interface Tree {
    Optional<Attr> find(RemotePath path);

    List<Name> list(RemotePath directory);

    /** A regular file's content as parsed. It may be the result of an earlier call. */
    <T> Optional<T> parse(RemotePath file, Class<T> type, Function<byte[], T> parser);
  }

  private static final String GITDIR = "gitdir: ";

  private final Tree tree;

  GitFiles(Tree tree) {
    this.tree = tree;
  }

  Optional<IgnoreRules> rules(RemotePath file) {
    return tree.parse(file, IgnoreRules.class, IgnoreRules::ofFile);
  }

  /** If the directory is the top of a working tree, where git keeps that tree's state. */
  Optional<RemotePath> repositoryOf(RemotePath directory) {
    RemotePath git = directory.child(GitIgnores.GIT);
    // For a submodule or a linked working tree it is a file, and may point outside the mount.
    return tree.find(git)
        .map(
            unused ->
                line(git)
                    .filter(line -> line.startsWith(GITDIR))
                    .flatMap(line -> follow(directory, line.substring(GITDIR.length())))
                    .orElse(git));
  }

  Optional<IgnoreRules> excludesOf(RemotePath repository) {
    RemotePath common =
        line(repository.child(Name.of("commondir")))
            .flatMap(line -> follow(repository, line))
            .orElse(repository);
    return rules(common.child(Name.of("info")).child(Name.of("exclude")));
  }

  /** The index, and the shared parts of one that is split. */
  List<GitIndex> indexesOf(RemotePath repository) {
    return tree.list(repository).stream()
        .filter(
            name -> name.toString().equals("index") || name.toString().startsWith("sharedindex."))
        .flatMap(name -> tree.parse(repository.child(name), GitIndex.class, GitIndex::of).stream())
        .toList();
  }

  private Optional<String> line(RemotePath file) {
    return tree.parse(file, String.class, bytes -> new String(bytes, ISO_8859_1).strip());
  }

  private Optional<RemotePath> follow(RemotePath from, String target) {
    boolean isAbsolute = target.startsWith("/");
    List<Name> names = new ArrayList<>(isAbsolute ? List.of() : from.names());
    for (String step : target.split("/", -1)) {
      if (step.equals("..") && !names.isEmpty()) {
        names.remove(names.size() - 1);
      } else if (step.equals("..") || step.length() > Name.MAX_LENGTH || step.contains("\0")) {
        return Optional.empty();
      } else if (!step.isEmpty() && !step.equals(".")) {
        names.add(Name.of(step.getBytes(ISO_8859_1)));
      }
    }
    // An absolute path is the server's or some mount's, so only an end of it lies in this mount.
    return IntStream.range(0, isAbsolute ? names.size() : 1)
        .mapToObj(skipped -> new RemotePath(List.copyOf(names.subList(skipped, names.size()))))
        .filter(path -> tree.find(path.child(Name.of("HEAD"))).isPresent())
        .findFirst();
  }
}
