package dev.larder.protocol.journal;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.RemotePath;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.IntStream;

/** What the names in a git repository mean. A group is all that is in one git directory. */
public final class Git implements FileGroup {
  /** What a file or directory in a git directory is for. */
  public enum Role {
    /** Named after its content, so both sides' can lie together. */
    OBJECT(
        "objects/[0-9a-f]{2}/[0-9a-f]{38,62}|objects/pack/pack-[0-9a-f]+\\.(pack|idx|rev|bitmap|mtimes|promisor)|sharedindex\\.[0-9a-f]+"),
    /** It only saves time, and either side's stays true while no object goes. */
    DERIVED(
        "objects/info/(packs|commit-graphs?(/.*)?)|objects/pack/multi-pack-index.*|info/refs|gc\\.log"),
    /** A ref or its log. */
    REF("packed-refs|(logs/)?refs/.+"),
    /** What is checked out and staged, and a merge or rebase that is under way. */
    CHECKOUT("[A-Z_]+|index|logs/HEAD|(rebase-merge|rebase-apply|sequencer)(/.*)?"),
    /** Locks, temporary files, and what people edit, such as the configuration. */
    OTHER(".*");

    private static final List<Role> ALL = List.of(values());

    @SuppressWarnings("ImmutableEnumChecker")
    private final Pattern names;

    Role(String names) {
      this.names = Pattern.compile(names, Pattern.DOTALL);
    }

    /** {@code name} is as {@link Git#nameIn} gives it. */
    public static Role of(String name) {
      return name.endsWith(".lock")
          ? OTHER
          : ALL.stream()
              .filter(role -> role.names.matcher(name).matches())
              .findFirst()
              .orElseThrow();
    }
  }

  public static final Git FILES = new Git();

  /** The first of these ends the name of a submodule, which may have slashes. */
  private static final Set<String> DIRECTORIES =
      Set.of(
          "objects",
          "refs",
          "logs",
          "hooks",
          "info",
          "modules",
          "worktrees",
          "rebase-merge",
          "rebase-apply",
          "sequencer");

  private Git() {}

  @Override
  public Optional<RemotePath> groupOf(RemotePath file) {
    List<String> names =
        file.names().stream().map(name -> new String(name.bytes(), ISO_8859_1)).toList();
    int last = names.size() - 1;
    int end =
        1
            + (names.contains(".git")
                ? names.indexOf(".git")
                : IntStream.range(0, last)
                    .filter(i -> names.get(i).endsWith(".git"))
                    .findFirst()
                    .orElse(last));
    while (end + 1 < last && names.get(end).equals("modules")) {
      end += 2;
      while (end < last && !DIRECTORIES.contains(names.get(end))) {
        end++;
      }
    }
    return end <= last
        ? Optional.of(new RemotePath(file.names().subList(0, end)))
        : Optional.empty();
  }

  // gc removes loose objects and refs once it has packed them, and a ref needs its objects.
  @Override
  public boolean isReliedOn(RemotePath file) {
    String name = groupOf(file).map(repository -> nameIn(repository, file)).orElse("");
    return name.startsWith("objects/")
        || name.startsWith("refs/")
        || name.startsWith("packed-refs");
  }

  /** The path from the git directory, with a character for each byte. */
  public static String nameIn(RemotePath repository, RemotePath file) {
    return new String(file.afterMove(repository, RemotePath.ROOT).bytes(), ISO_8859_1);
  }

  /** The inverse of {@link #nameIn}. */
  public static RemotePath pathIn(RemotePath repository, String name) {
    return RemotePath.of(name.getBytes(ISO_8859_1)).afterMove(RemotePath.ROOT, repository);
  }
}
