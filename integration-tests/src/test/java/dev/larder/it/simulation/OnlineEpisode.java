package dev.larder.it.simulation;

import static java.util.Objects.requireNonNull;

import dev.larder.it.injvm.OpenFile;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** Write-back mounts and a plain one must follow one model, through every fault. */
final class OnlineEpisode implements Episode {
  /** A mount is away with changes pending, while one rival changes the export. */
  private static final class Absence {
    final Machine machine;
    final Model base;
    final Model theirs;
    final List<History.Step> theirSteps = new ArrayList<>();
    @Nullable String rival;

    Absence(Machine machine, Model base) {
      this.machine = machine;
      this.base = base;
      theirs = base.copy();
    }
  }

  private final World world;
  private final Faults faults;
  private final LockedFile lockedFile = new LockedFile();
  private History history = new History(new Model());

  /** Who has made calls since all last synced. Only one mount's have an order in the export. */
  private final Set<Machine> authors = new HashSet<>();

  private Set<String> lastReach = Set.of();
  private boolean isWatched;
  private @Nullable Absence absence;
  private int ownPieces = 500_000;

  OnlineEpisode(World world) {
    this.world = world;
    faults = new Faults(world);
  }

  @Override
  public Model treeOf(String actor) {
    return absence == null || isAway(actor) ? history.now() : absence.theirs;
  }

  @Override
  public boolean isAway(String actor) {
    return absence != null && absence.machine.name.equals(actor);
  }

  @Override
  public void perform(Step step) throws IOException {
    if (absence != null) {
      performInAbsence(absence, step);
    } else if (!step.actor().equals(Step.EXPORT)) {
      perform(world.machine(step.actor()), step);
    }
  }

  private void perform(Machine actor, Step step) throws IOException {
    switch (step.verb()) {
      case CALL, CALL_WHILE_OPEN, CALL_LOSING_REPLY -> call(actor, step);
      case READ_BACK -> {
        Set<String> reach = lastReach;
        check(actor.name, actor.program().read(reach), reach::contains);
      }
      case READ_ALL -> checkTree(actor);
      case KEEP_OPEN -> keepOpen(actor, step.number());
      case FORGET_NODES -> actor.forgetNodes();
      case SEND_BATCH -> actor.innards().sendBatch();
      case LOCK -> lockedFile.lock(actor);
      case UNLOCK -> lockedFile.appendAndUnlock();
      case WATCH -> isWatched = true;
      case SETTLE -> {
        syncAll();
        world.machines.forEach(this::checkTree);
      }
      default -> strike(actor, step.verb(), step.number());
    }
  }

  private void call(Machine actor, Step step) {
    Call call = new Aliases(history.now()).resolve(requireNonNull(step.call()));
    if (call == null) {
      return;
    }
    lastReach = history.now().reach(call);
    Model.Node subject = history.now().nodes.get(call.path());
    if (step.verb() == Step.Verb.CALL_LOSING_REPLY) {
      performLosingReply(actor, call, step.number());
    } else if (step.verb() == Step.Verb.CALL_WHILE_OPEN
        && subject != null
        && subject.is(Mode.FILE)) {
      performWhileOpen(actor, call);
    } else {
      perform(actor, call);
      if (call.syncs() && isAlone(actor)) {
        check("the export after fsync", world.export.read(), path -> true);
      }
    }
  }

  private void perform(Machine actor, Call call) {
    actor.program().perform(call);
    authors.add(actor);
    history.add(call);
  }

  private void performWhileOpen(Machine actor, Call call) {
    Model after = history.now().copy();
    Model.Node file = after.at(call.path());
    after.apply(call);
    String piece = Pieces.label(++ownPieces, ownPieces % 10 == 0 ? 70_000 : 100);
    try (OpenFile open =
        actor.program().driver().open(call.path(), Posix.O_WRONLY | Posix.O_APPEND)) {
      perform(actor, call);
      open.write(Pieces.bytesOf(piece));
    }
    after.paths(file::equals).stream()
        .findFirst()
        .ifPresent(path -> history.add(new Call(Call.Kind.APPEND, path, piece)));
  }

  private void performLosingReply(Machine actor, Call call, int sparedReads) {
    int lost = actor.network().lostReplies();
    AtomicInteger spared = new AtomicInteger(sparedReads);
    actor.network().loseReplyOnce(() -> spared.getAndDecrement() <= 0);
    perform(actor, call);
    actor.sync();
    while (actor.network().lostReplies() == lost) {
      actor.renewLease();
    }
    // This fails on the link that was cut, and so makes sure that it is not taken for a new one.
    actor.renewLease();
    actor.awaitLinkAfter(0);
    syncAll();
    world.trace.dropBatches();
  }

  private void keepOpen(Machine actor, int choice) {
    Aliases aliases = new Aliases(history.now());
    List<String> files = aliases.tree().paths(node -> node.is(Mode.FILE));
    if (!files.isEmpty()) {
      actor.keepOpen(aliases.resolve(files.get(choice % files.size())));
    }
  }

  private void strike(Machine victim, Step.Verb fault, int moment) throws IOException {
    boolean needsOrder =
        fault == Step.Verb.POWER_LOSS || fault == Step.Verb.FULL_DISK || fault == Step.Verb.LEAVE;
    if (!victim.writesBack || (needsOrder && !isAlone(victim))) {
      return;
    }
    world.count("faults with changes pending", victim.innards().isDrained() ? 0 : 1);
    switch (fault) {
      case CUT -> {
        faults.cutAt(moment, victim);
        withWitness(victim::reconnect);
      }
      case KILL -> {
        faults.cutAt(moment, victim);
        crash(victim, null);
        withWitness(victim::boot);
      }
      case POWER_LOSS -> losePower(victim, moment);
      case LAPSE -> {
        faults.cutAt(moment, victim);
        world.pass(world.term() + 1);
        victim.reconnect();
      }
      case SERVER_RESTART, SERVER_DIES, BOTH_DIE -> restartServer(victim, fault, moment);
      case FULL_DISK -> fillDisk(victim);
      case LEAVE -> {
        faults.cutAt(moment, victim);
        world.pass(world.term() + 1);
        absence = new Absence(victim, world.export.read());
        return;
      }
      default -> {
        return;
      }
    }
    syncAll();
  }

  private void losePower(Machine victim, int moment) throws IOException {
    faults.cutAt(moment, victim);
    crash(victim, new Random(world.trace.steps().size()));
    world.pass(world.term() + 1);
    victim.boot();
    victim.sync();
    Model export = world.export.read();
    world.count("calls lost with the power", history.stepsAfter(export).size());
    history = new History(export);
  }

  private void restartServer(Machine victim, Step.Verb fault, int moment) throws IOException {
    Map<Machine, Long> others =
        faults.stopServerAt(moment, victim, fault == Step.Verb.SERVER_RESTART);
    if (isAlone(victim)) {
      history.stepsAfter(world.export.read());
    }
    if (fault == Step.Verb.BOTH_DIE) {
      crash(victim, null);
    }
    faults.restartServer(
        others, () -> withWitness(fault == Step.Verb.BOTH_DIE ? victim::boot : victim::reconnect));
  }

  /** A save must not cost the old version while the new one is refused. */
  private void fillDisk(Machine victim) {
    Model before = world.export.read();
    List<History.Step> pending = history.stepsAfter(before);
    world.gate.setFull(true);
    victim.innards().sendAll().join();
    String kept = world.export.read().toString();
    checkTree(victim);
    world.gate.setFull(false);
    for (int i = 0; i + 2 < pending.size(); i++) {
      Model.Node old = before.nodes.get(pending.get(i).call().path());
      String fresh = pending.get(i + 2).call().argument();
      if (History.movesAside(pending, i)
          && old != null
          && old.data.equals(pending.get(i).data())
          && history.now().toString().contains(fresh)
          && !kept.contains(old.data)
          && !kept.contains(fresh)) {
        throw new AssertionError("the export has neither " + old.data + " nor " + fresh);
      }
    }
  }

  private void crash(Machine victim, @Nullable Random powerLoss) throws IOException {
    victim.crash(powerLoss);
    lockedFile.noteDeath(victim);
  }

  /** The victim's lease still holds, so a reader that comes before it must wait for its changes. */
  private void withWitness(Runnable victimReturns) {
    if (!isWatched) {
      victimReturns.run();
      return;
    }
    isWatched = false;
    CompletableFuture<Void> reading =
        CompletableFuture.runAsync(
            () -> checkTree(world.witness()), task -> Threads.start("witness", task));
    // Either order must give the same tree. This makes the harder one likely.
    Threads.sleep(2);
    victimReturns.run();
    reading.join();
  }

  private void performInAbsence(Absence away, Step step) throws IOException {
    if (step.verb() == Step.Verb.SETTLE) {
      end(away, Step.Verb.RETURN, 0);
      perform(step);
    } else if (Step.RETURNS.contains(step.verb())) {
      end(away, step.verb(), step.number());
    } else if (step.verb() == Step.Verb.CALL
        && !isAway(step.actor())
        && (away.rival == null || away.rival.equals(step.actor()))) {
      Call call = new Aliases(away.theirs).resolve(requireNonNull(step.call()));
      if (call != null) {
        away.rival = step.actor();
        away.theirSteps.add(History.Step.in(away.theirs, call));
        away.theirs.apply(call);
        if (step.actor().equals(Step.EXPORT)) {
          world.export.perform(call);
          world.moments.forgetAll();
        } else {
          world.machine(step.actor()).program().perform(call);
        }
      }
    }
  }

  private void end(Absence away, Step.Verb way, int moment) throws IOException {
    absence = null;
    world.reachable().forEach(Machine::sync);
    if (Step.EXPORT.equals(away.rival)) {
      world.awaitNotices();
    }
    if (way == Step.Verb.RETURN_AFTER_KILL || way == Step.Verb.RETURN_AND_DIE) {
      lockedFile.noteDeath(away.machine);
    }
    faults.bringBack(away.machine, way, moment);
    if (way == Step.Verb.RETURN_AND_SERVER_DIES) {
      lockedFile.noteLapseAndRestart(away.machine);
    }
    Model result = world.export.read();
    List<History.Step> pending = history.stepsAfter(away.base);
    List<String> violations =
        new ConflictRules(away.base, history.now(), pending, away.theirs, away.theirSteps)
            .violations(result);
    if (!violations.isEmpty()) {
      throw new AssertionError(
          String.format(
              "%s%nbase:%s%npending: %s%ntheirs:%s%nresult:%s",
              violations,
              away.base,
              pending.stream().map(History.Step::call).toList(),
              away.theirs,
              result));
    }
    history = new History(result);
    checkTree(away.machine);
    syncAll();
  }

  private boolean isAlone(Machine machine) {
    return authors.stream().allMatch(machine::equals);
  }

  private void syncAll() {
    world.machines.forEach(Machine::sync);
    check("the export", world.export.read(), path -> true);
    history = new History(history.now());
    world.moments.note();
    authors.clear();
    lastReach = Set.of();
    world.trace.fix("    the export is " + new Aliases(history.now()).tree().inOneLine());
  }

  private void checkTree(Machine machine) {
    check(machine.name, machine.program().read(), path -> true);
  }

  private void check(String who, Model found, Predicate<String> paths) {
    List<String> differences = history.now().differences(found, paths);
    if (!differences.isEmpty()) {
      throw new AssertionError(who + " differs from the model: " + differences);
    }
  }
}
