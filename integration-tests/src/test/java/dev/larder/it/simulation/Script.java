package dev.larder.it.simulation;

import dev.larder.it.simulation.Step.Verb;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.TreeSet;

/** Draws an episode's steps from a seed, each in the state that the last one has left. */
final class Script {
  /** Carries out a step. */
  interface Stage {
    void perform(Step step) throws IOException;
  }

  private static final List<Integer> LIMITS = List.of(1, 1, 2, 3, 512, 512);

  private static final List<Verb> FAULTS =
      List.of(
          Verb.CUT,
          Verb.CALL_LOSING_REPLY,
          Verb.KILL,
          Verb.POWER_LOSS,
          Verb.LAPSE,
          Verb.SERVER_RESTART,
          Verb.SERVER_DIES,
          Verb.SERVER_DIES,
          Verb.BOTH_DIE,
          Verb.FULL_DISK,
          Verb.LEAVE,
          Verb.LEAVE,
          Verb.LEAVE);

  private static final Set<Verb> NEED_ONE_AUTHOR =
      Set.of(Verb.POWER_LOSS, Verb.FULL_DISK, Verb.LEAVE);

  /** Contended directories are delegated again after this. */
  private static final int CALM_MILLIS = 2100;

  private final Random random;
  private final Calls calls;
  private final Episode episode;
  private final Stage stage;
  private final List<String> writers;
  private final List<String> everyone;

  /** The paths of the calls in this round. */
  private final Set<String> touched = new TreeSet<>();

  private int faults;

  Script(Random random, Episode episode, Stage stage) {
    this.random = random;
    this.episode = episode;
    this.stage = stage;
    calls = new Calls(random);
    writers = World.WRITERS.subList(0, (isOffline() ? 2 : 1) + random.nextInt(2));
    everyone = new ArrayList<>(writers);
    everyone.add(World.WITNESS);
  }

  /** Returns the number of faults, which is at least as given. */
  int play(int leastFaults) throws IOException {
    while (faults < leastFaults) {
      perform(World.WITNESS, Verb.LIMIT, any(LIMITS));
      perform(World.WITNESS, Verb.PASS, CALM_MILLIS);
      if (isOffline()) {
        offlineRound();
      } else {
        onlineRound(any(writers), any(FAULTS));
      }
    }
    return faults;
  }

  private boolean isOffline() {
    return episode instanceof OfflineEpisode;
  }

  private void onlineRound(String victim, Verb fault) throws IOException {
    faults++;
    touched.clear();
    boolean alone = NEED_ONE_AUTHOR.contains(fault) || random.nextBoolean();
    sometimes(3, any(everyone), Verb.UNLOCK);
    sometimes(2, random.nextBoolean() ? victim : any(everyone), Verb.LOCK);
    sometimes(2, victim, Verb.KEEP_OPEN);
    for (int left = 1 + random.nextInt(10); left > 0; left--) {
      String actor = alone || random.nextInt(3) > 0 ? victim : any(everyone);
      call(actor, random.nextInt(4) == 0 ? Verb.CALL_WHILE_OPEN : Verb.CALL);
      sometimes(4, actor, Verb.FORGET_NODES);
      sometimes(3, alone ? actor : any(everyone), Verb.READ_BACK);
      sometimes(8, actor, Verb.SEND_BATCH);
    }
    sometimes(2, World.WITNESS, Verb.WATCH);
    if (fault == Verb.CALL_LOSING_REPLY) {
      stage.perform(new Step(victim, fault, random.nextInt(4), calls.next(treeOf(victim))));
    } else {
      perform(
          victim,
          fault,
          random.nextInt(3) == 0 || (fault == Verb.LEAVE && random.nextBoolean()) ? 0 : moment());
    }
    if (fault == Verb.LEAVE) {
      rival(victim);
      perform(victim, any(Step.RETURNS), moment());
    }
    for (String reader : everyone) {
      sometimes(3, reader, Verb.READ_ALL);
    }
  }

  private void rival(String victim) throws IOException {
    String rival =
        random.nextBoolean()
            ? Step.EXPORT
            : any(everyone.stream().filter(name -> !name.equals(victim)).toList());
    for (int left = 1 + random.nextInt(4); left > 0; left--) {
      Model tree = treeOf(rival);
      Call call = random.nextInt(4) == 0 ? calls.next(tree) : calls.nextAt(tree, touched);
      stage.perform(new Step(rival, Verb.CALL, 0, call));
    }
  }

  private void offlineRound() throws IOException {
    List<String> actors = random.nextInt(3) == 0 ? List.of(any(writers)) : writers;
    for (int left = 4 + random.nextInt(8); left > 0; left--) {
      String actor = any(actors);
      int draw = random.nextInt(10);
      if (!episode.isAway(actor)) {
        fault(actor, Verb.LEAVE);
        workOffline(actor);
      } else if (draw < 6) {
        workOffline(actor);
      } else {
        fault(actor, draw == 6 ? Verb.KILL : draw == 7 ? Verb.POWER_LOSS : any(Step.RETURNS));
      }
    }
    for (String actor : actors) {
      if (episode.isAway(actor)) {
        fault(actor, any(Step.RETURNS));
      }
    }
    perform(World.WITNESS, Verb.SETTLE, 0);
  }

  private void workOffline(String actor) throws IOException {
    for (int left = 1 + random.nextInt(20); left > 0; left--) {
      call(actor, Verb.CALL);
      sometimes(12, actor, Verb.COMPACT);
      sometimes(6, actor, Verb.FORGET_NODES);
    }
    perform(actor, Verb.READ_ALL, 0);
  }

  /** One call, or now and then the three of an editor's save. */
  private void call(String actor, Verb verb) throws IOException {
    List<Call> save = random.nextInt(6) == 0 ? calls.save(treeOf(actor)) : List.of();
    for (Call call : save.isEmpty() ? List.of(calls.next(treeOf(actor))) : save) {
      touched.addAll(call.paths());
      stage.perform(new Step(actor, save.isEmpty() ? verb : Verb.CALL, 0, call));
    }
  }

  private void fault(String actor, Verb verb) throws IOException {
    faults++;
    perform(actor, verb, moment());
  }

  private int moment() {
    return 1 + random.nextInt(random.nextBoolean() ? 4 : 16);
  }

  private void sometimes(int oneIn, String actor, Verb verb) throws IOException {
    if (random.nextInt(oneIn) == 0) {
      perform(actor, verb, verb == Verb.KEEP_OPEN ? random.nextInt(100) : 0);
    }
  }

  private void perform(String actor, Verb verb, int number) throws IOException {
    stage.perform(new Step(actor, verb, number));
  }

  private Model treeOf(String actor) {
    return new Aliases(episode.treeOf(actor)).tree();
  }

  private <T> T any(List<T> choices) {
    return choices.get(random.nextInt(choices.size()));
  }
}
