package dev.larder.it.simulation;

import dev.larder.protocol.Mode;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/** The states that one mount's tree has been in, since the server was last known to have it all. */
final class History {
  /**
   * A call, and the paths that it reached.
   *
   * @param data the labels of the regular file at its path before it; empty if there was none
   */
  record Step(Call call, Set<String> reach, String data) {
    static Step in(Model tree, Call call) {
      Model.Node node = tree.nodes.get(call.path());
      return new Step(call, tree.reach(call), node != null && node.is(Mode.FILE) ? node.data : "");
    }
  }

  private final List<Model> states = new ArrayList<>();

  /** Each leads from the state with its index to the next. */
  private final List<Step> steps = new ArrayList<>();

  History(Model start) {
    states.add(start);
  }

  /** Whether this step begins an editor's save: it renames a file, and the next makes it anew. */
  static boolean movesAside(List<Step> steps, int index) {
    Step step = steps.get(index);
    return step.call.kind() == Call.Kind.RENAME
        && !step.data.isEmpty()
        && index + 1 < steps.size()
        && steps.get(index + 1).call.equals(new Call(Call.Kind.CREATE, step.call.path(), ""));
  }

  Model now() {
    return states.get(states.size() - 1);
  }

  void add(Call call) {
    if (call.kind() == Call.Kind.CREATE) {
      addStep(new Call(Call.Kind.CREATE, call.path(), ""));
      addStep(new Call(Call.Kind.APPEND, call.path(), call.argument()));
    } else {
      addStep(call);
    }
    if (call.syncs()) {
      states.subList(0, states.size() - 1).clear();
      steps.clear();
    }
  }

  private void addStep(Call call) {
    Model next = now().copy();
    steps.add(Step.in(next, call));
    next.apply(call);
    states.add(next);
  }

  List<Step> steps() {
    return List.copyOf(steps);
  }

  /** The steps that the export may lack. It must be in one of the states. */
  List<Step> stepsAfter(Model export) {
    for (int i = 0; i < states.size(); i++) {
      if (states.get(i).isSame(export)) {
        return steps().subList(i, steps.size());
      }
    }
    throw new AssertionError(
        "the export is not as the mount was at any moment since its last sync:"
            + export
            + "\nat that sync it was:"
            + states.get(0));
  }
}
