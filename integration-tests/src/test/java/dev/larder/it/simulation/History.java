package dev.larder.it.simulation;

import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/** The states that one mount's tree has been in, since the server was last known to have it all. */
final class History {
  /** A call, and the paths that it reached. */
  record Step(Call call, Set<String> reach) {}

  private final List<Model> states = new ArrayList<>();

  /** Each leads from the state with its index to the next. */
  private final List<Step> steps = new ArrayList<>();

  History(Model start) {
    states.add(start);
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
    steps.add(new Step(call, next.reach(call)));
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
