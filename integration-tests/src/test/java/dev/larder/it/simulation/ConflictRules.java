package dev.larder.it.simulation;

import dev.larder.protocol.Mode;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;

/**
 * What must hold when a lapsed mount's changes have been replayed over a rival's.
 *
 * @param base the export when the mount lapsed
 * @param ours the lapsed mount's tree
 * @param theirs the export after the rival's calls
 */
record ConflictRules(
    Model base,
    Model ours,
    List<History.Step> ourSteps,
    Model theirs,
    List<History.Step> theirSteps) {

  List<String> violations(Model result) {
    List<String> found = new ArrayList<>();
    List<String> kept = Pieces.labelsIn(result.toString());
    for (Model side : List.of(ours, theirs)) {
      Pieces.labelsIn(side.toString()).stream()
          .filter(label -> !kept.contains(label) && !base.toString().contains(label))
          .forEach(label -> found.add(label + " is lost"));
    }
    result.nodes.forEach(
        (path, node) -> {
          List<String> labels = Pieces.labelsIn(node.data);
          if (node.data.contains("GARBLED") || Set.copyOf(labels).size() < labels.size()) {
            found.add(path + " is garbled, or has a piece twice");
          }
        });
    checkNames(result, found);
    Set<String> byThem = entangled(theirSteps, ourSteps);
    Set<String> byUs = entangled(ourSteps, theirSteps);
    ours.differences(result, path -> !meets(path, byThem))
        .forEach(line -> found.add("the rival had no part in " + line));
    theirs
        .differences(result, path -> !meets(path, byUs))
        .forEach(line -> found.add("the lapsed mount had no part in " + line));
    return found;
  }

  // A rename of ours takes their edit along, and an append of ours goes after theirs.
  private void checkNames(Model result, List<String> found) {
    for (String path : theirs.paths(node -> !node.is(Mode.DIRECTORY))) {
      String data = theirs.at(path).data;
      boolean isTheirs = !Pieces.labelsIn(base.toString()).containsAll(Pieces.labelsIn(data));
      Model.Node now = result.nodes.get(path);
      if (isTheirs && !mayHaveMoved(path) && (now == null || !now.data.startsWith(data))) {
        found.add("the rival's " + path + " has not kept its name");
      }
    }
  }

  private boolean mayHaveMoved(String path) {
    for (String name : earlierNames(path)) {
      boolean isLinked = false;
      boolean isSaved = false;
      for (int i = 0; i < ourSteps.size(); i++) {
        Call call = ourSteps.get(i).call();
        // A save does not move their version, and whatever we then do at that name is to our own.
        isSaved |= !isLinked && call.path().equals(name) && History.movesAside(ourSteps, i);
        if (isSaved && call.paths().contains(name)) {
          continue;
        }
        isLinked |= call.kind() == Call.Kind.LINK && call.path().equals(name);
        // A link, and then the end of the first name, make a rename too.
        boolean endsName =
            call.kind() == Call.Kind.UNLINK
                ? call.path().equals(name)
                : call.kind() == Call.Kind.RENAME && call.argument().equals(name);
        // Where both sides have made a name, our rename of it moves nothing of theirs.
        boolean movesIt =
            call.kind() == Call.Kind.RENAME
                && Model.isWithin(name, call.path())
                && base.nodes.containsKey(call.path());
        if ((isLinked && endsName) || movesIt) {
          return true;
        }
      }
    }
    return false;
  }

  /** The path, and what it was before each of the rival's renames. */
  private List<String> earlierNames(String path) {
    List<String> names = new ArrayList<>(List.of(path));
    for (int i = theirSteps.size() - 1; i >= 0; i--) {
      Call call = theirSteps.get(i).call();
      String later = names.get(names.size() - 1);
      if (call.kind() == Call.Kind.RENAME && Model.isWithin(later, call.argument())) {
        names.add(call.path() + later.substring(call.argument().length()));
      }
    }
    return names;
  }

  /** The paths that one side has reached, and those that the other side's calls tie to them. */
  private static Set<String> entangled(List<History.Step> side, List<History.Step> other) {
    Set<String> paths = new TreeSet<>();
    side.forEach(step -> paths.addAll(step.reach()));
    for (boolean grew = true; grew; ) {
      grew = false;
      for (History.Step step : other) {
        grew |=
            step.reach().stream().anyMatch(path -> meets(path, paths))
                && paths.addAll(step.reach());
      }
    }
    return paths;
  }

  private static boolean meets(String path, Set<String> paths) {
    String plain = Aliases.unmarked(path);
    return paths.stream()
        .map(Aliases::unmarked)
        .anyMatch(other -> Model.isWithin(plain, other) || Model.isWithin(other, plain));
  }
}
