package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.RemotePath;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * Files whose content has not reached the server, and the older files that they may have been made
 * to succeed. Programs do not say so, and other deletions must be able to free a full disk, so this
 * goes by names. While content waits under the name on the left, the old file stays:
 *
 * <pre>
 * f        a file that was just called f   mv f old; write f; rm old
 * f.gz     f, f~ or f.wav, anywhere        gzip f, or a move by copying
 * d.tar    all below d, beside it          tar cf d.tar d; rm -r d
 * f.bak    the content of f, beside it     cp f f.bak; write f
 * </pre>
 *
 * <p>Nothing else of a {@link FileGroup} changes either while content that it relies on waits.
 */
public final class Successors {
  private record Sibling(RemotePath directory, String name) {}

  private record Group(FileGroup kind, RemotePath path) {}

  /** A name without the marks of hidden and temporary files, and without its extensions. */
  private static final Pattern STEM = Pattern.compile("[^.~#$][^.~#]*");

  private static final Pattern SUFFIX = Pattern.compile("[.~]");

  private static final List<FileGroup> KINDS = List.of(Sqlite.FILES, Git.FILES);

  /** By group, the waiting files that it relies on. */
  private final Map<Group, Set<RemotePath>> groups = new HashMap<>();

  private final Set<Name> names = new HashSet<>();
  private final Set<String> stems = new HashSet<>();

  /** The names that become a waiting file's by adding a suffix. */
  private final Set<Sibling> originals = new HashSet<>();

  /** Takes note of a change that waits. */
  public void add(Change change) {
    boolean bringsContent =
        switch (change.kind()) {
          case WRITE -> true;
          case CREATE, LINK, RENAME -> Mode.is(change.mode(), Mode.FILE);
          case REMOVE, SET_ATTRS, SET_XATTR -> false;
        };
    RemotePath path = change.newPlace().path();
    if (bringsContent && !path.isRoot()) {
      groupsOf(path)
          .filter(group -> group.kind.isReliedOn(path))
          .forEach(group -> groups.computeIfAbsent(group, unused -> new HashSet<>()).add(path));
      names.add(path.last());
      stems.add(stemOf(path.last()));
      String name = textOf(path.last());
      SUFFIX
          .matcher(name)
          .results()
          .forEach(at -> originals.add(new Sibling(path.parent(), name.substring(0, at.start()))));
    }
  }

  /** Whether the change relies on a waiting file, or would destroy what that is to succeed. */
  public boolean areNeededBy(Change change) {
    RemotePath path = change.newPlace().path();
    if (names.isEmpty() || path.isRoot() || Mode.is(change.mode(), Mode.DIRECTORY)) {
      return false;
    }
    if (change.victimsFormerNames().stream().anyMatch(names::contains) || reliesOnAnother(path)) {
      return true;
    }
    if (change.kind() != Change.Kind.REMOVE) {
      return (change.kind() == Change.Kind.WRITE || change.victim().key() != 0) && isOriginal(path);
    }
    for (RemotePath above = path.parent(); !above.isRoot(); above = above.parent()) {
      if (isOriginal(above)) {
        return true;
      }
    }
    return stems.contains(stemOf(path.last()));
  }

  private boolean reliesOnAnother(RemotePath path) {
    return groupsOf(path)
        .flatMap(group -> groups.getOrDefault(group, Set.of()).stream())
        .anyMatch(waiting -> !waiting.equals(path));
  }

  private static Stream<Group> groupsOf(RemotePath path) {
    return KINDS.stream()
        .flatMap(kind -> kind.groupOf(path).map(group -> new Group(kind, group)).stream());
  }

  private boolean isOriginal(RemotePath path) {
    return originals.contains(new Sibling(path.parent(), textOf(path.last())));
  }

  private static String stemOf(Name name) {
    Matcher stem = STEM.matcher(textOf(name));
    return stem.find() ? stem.group() : textOf(name);
  }

  private static String textOf(Name name) {
    return new String(name.bytes(), ISO_8859_1);
  }
}
