package dev.larder.it.simulation;

import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * Names for a tree's conflict copies that are the same in every run. The real ones contain the time
 * of day.
 */
final class Aliases {
  /** Comes before the number of a copy. */
  static final String COPY = "#";

  private static final Pattern MARK = Pattern.compile("\\.conflict-[\\w-]*");

  private final Model real;
  private final Model aliased = new Model();
  private final Map<String, String> realPaths = new HashMap<>(Map.of("", ""));

  Aliases(Model real) {
    this.real = real;
    addChildren("", "");
  }

  /** Without what makes a name that of a conflict copy. */
  static String unmarked(String text) {
    return MARK.matcher(text).replaceAll("");
  }

  Model tree() {
    return aliased;
  }

  /** The call with real names; null if it is not valid in the tree. */
  @Nullable Call resolve(Call call) {
    if (!aliased.allows(call)) {
      return null;
    }
    boolean hasTwoPaths = call.paths().size() == 2;
    return new Call(
        call.kind(),
        resolve(call.path()),
        hasTwoPaths ? resolve(call.argument()) : call.argument());
  }

  String resolve(String alias) {
    String known = realPaths.get(alias);
    return known != null ? known : Model.child(resolve(Model.parentOf(alias)), Model.nameOf(alias));
  }

  private void addChildren(String directory, String alias) {
    List<String> children =
        real.nodes.keySet().stream()
            .filter(path -> Model.parentOf(path).equals(directory))
            .sorted(Comparator.comparing(this::contentOf))
            .toList();
    Map<String, Integer> copies = new HashMap<>();
    for (String path : children) {
      String name = unmarked(Model.nameOf(path));
      if (!name.equals(Model.nameOf(path))) {
        name += COPY + copies.merge(name, 1, Integer::sum);
      }
      String child = Model.child(alias, name);
      aliased.nodes.put(child, real.at(path));
      realPaths.put(child, path);
      addChildren(path, child);
    }
  }

  private String contentOf(String path) {
    return real.describe(path) + real.below(path).stream().map(real::describe).sorted().toList();
  }
}
