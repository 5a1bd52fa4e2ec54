package dev.larder.it.simulation;

import static java.util.Objects.requireNonNull;

import dev.larder.it.injvm.OpenFile;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Posix;
import java.io.IOException;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Predicate;
import java.util.stream.Stream;

/** One world's life: rounds of calls, each of which ends in a fault and its checks. */
final class Episode {
  enum Fault {
    CUT,
    /** In the middle of some call. */
    LOST_REPLY,
    KILL,
    POWER_LOSS,
    SERVER_RESTART,
    KILL_AND_SERVER_RESTART,
    LAPSE,
    RIVAL_MOUNT,
    RIVAL_IN_EXPORT
  }

  /** How far the victim's changes have come when the fault strikes. */
  private enum Moment {
    UNSENT,
    IN_FLIGHT,
    UNANSWERED
  }

  /** A search by hand may narrow them with a regular expression. */
  private static final List<Fault> FAULTS =
      Stream.of(Fault.values())
          .filter(fault -> fault.name().matches(System.getProperty("larder.only", ".*")))
          .toList();

  private static final Set<Fault> NEED_HISTORY =
      EnumSet.of(Fault.POWER_LOSS, Fault.RIVAL_MOUNT, Fault.RIVAL_IN_EXPORT);

  /** What has happened, for the report of a failure. It grows for as long as nothing hangs. */
  final List<String> trace;

  private final World world;
  private final Random random;
  private final Calls calls;
  private final Map<String, Integer> counts;
  private History history = new History(new Model());

  Episode(World world, Random random, Map<String, Integer> counts, List<String> trace) {
    this.trace = trace;
    this.world = world;
    this.random = random;
    this.counts = counts;
    calls = new Calls(random);
  }

  int run(int faults) throws IOException {
    for (int i = 0; i < faults; i++) {
      round(any(FAULTS));
    }
    syncAll();
    world.machines.forEach(this::checkTree);
    return faults;
  }

  private void round(Fault fault) throws IOException {
    Machine victim = any(world.machines.stream().filter(each -> each.writesBack).toList());
    // Only one mount's calls have an order in which they must reach the export.
    boolean alone = NEED_HISTORY.contains(fault) || random.nextBoolean();
    trace.add("--- towards " + fault + " of " + victim.name);
    // Long enough that contended directories are delegated again, and a lost link is redialled.
    world.pass(2100);
    if (alone) {
      syncAll();
    }
    if (random.nextInt(5) > 0) {
      victim.innards().holdSender();
    }
    List<String> files = history.now().paths(node -> node.is(Mode.FILE));
    if (!files.isEmpty() && random.nextBoolean()) {
      String path = any(files);
      trace.add(victim.name + " keeps " + path + " open");
      victim.keepOpen(path);
    }
    if (fault == Fault.LOST_REPLY) {
      withLostReply(victim, 6, () -> work(victim, alone));
    } else {
      work(victim, alone);
      reach(any(List.of(Moment.values())), victim, fault);
      strike(fault, victim, alone);
    }
    victim.innards().releaseSender();
    counts.merge(fault.name(), 1, Integer::sum);
    world.machines.stream().filter(each -> random.nextInt(3) == 0).forEach(this::checkTree);
  }

  private void work(Machine victim, boolean alone) {
    for (int left = 1 + random.nextInt(12); left > 0; left--) {
      Machine actor = alone || random.nextInt(3) > 0 ? victim : any(world.machines);
      Call call = calls.next(history.now());
      Set<String> reach = history.now().reach(call);
      Model.Node subject = history.now().nodes.get(call.path());
      if (subject != null && subject.is(Mode.FILE) && random.nextInt(4) == 0) {
        performWhileOpen(actor, call);
      } else {
        perform(actor, call);
        if (call.syncs() && alone) {
          check("the export after fsync", world.export.read(), path -> true);
        }
      }
      if (random.nextInt(4) == 0) {
        trace.add(actor.name + " forgets its nodes");
        actor.forgetNodes();
      }
      if (random.nextInt(3) == 0) {
        Machine reader = alone ? actor : any(world.machines);
        trace.add(reader.name + " reads " + reach);
        check(reader.name, reader.program().read(reach), reach::contains);
      }
    }
  }

  private void perform(Machine actor, Call call) {
    trace.add(actor.name + ": " + call);
    actor.program().perform(call);
    history.add(call);
    counts.merge("calls", 1, Integer::sum);
  }

  /** A writer opens the call's file before it, and appends after it, wherever the file then is. */
  private void performWhileOpen(Machine actor, Call call) {
    Model after = history.now().copy();
    Model.Node file = after.at(call.path());
    after.apply(call);
    String piece = calls.piece();
    trace.add(actor.name + " opens " + call.path() + ", and after the next call appends " + piece);
    try (OpenFile open =
        actor.program().driver().open(call.path(), Posix.O_WRONLY | Posix.O_APPEND)) {
      perform(actor, call);
      open.write(Pieces.bytesOf(piece));
    }
    after.paths(file::equals).stream()
        .findFirst()
        .ifPresent(path -> history.add(new Call(Call.Kind.APPEND, path, piece)));
  }

  /** Cuts the link in place of one of the next few reads from it. */
  private void withLostReply(Machine victim, int amongReads, Runnable activity) {
    int lost = victim.network().lostReplies();
    AtomicInteger spared = new AtomicInteger(random.nextInt(amongReads));
    victim.network().loseReplyOnce(() -> spared.getAndDecrement() <= 0);
    activity.run();
    victim.sync();
    while (victim.network().lostReplies() == lost) {
      victim.renewLease();
    }
    // This fails on the link that was cut, and so makes sure that it is not taken for a new one.
    victim.renewLease();
    victim.awaitLinkAfter(0);
  }

  private void reach(Moment moment, Machine victim, Fault fault) {
    boolean pending = !victim.innards().isDrained();
    trace.add(fault + " of " + victim.name + (pending ? ", " + moment : ", drained"));
    counts.merge("with changes pending", pending ? 1 : 0, Integer::sum);
    long nanos = random.nextInt(3_000_000);
    if (moment == Moment.IN_FLIGHT) {
      victim.innards().hurrySender();
      LockSupport.parkNanos(nanos);
    } else if (moment == Moment.UNANSWERED) {
      victim.network().deafen();
      victim.innards().hurrySender();
      // Changes that cancel each other get no answer, so this must end by itself.
      for (int i = 0; i < 200 && !victim.innards().isDrained(); i++) {
        LockSupport.parkNanos(victim.network().hasDroppedFromServer() ? 0 : 200_000);
      }
    }
  }

  private void strike(Fault fault, Machine victim, boolean alone) throws IOException {
    long link = victim.link();
    victim.network().refuse();
    switch (fault) {
      case CUT, LOST_REPLY -> withWitness(() -> reconnect(victim, link));
      case KILL -> {
        victim.crash(null);
        withWitness(victim::boot);
      }
      case POWER_LOSS -> {
        victim.crash(random);
        world.pass(world.term() + 1);
        victim.boot();
        victim.sync();
        Model export = world.export.read();
        counts.merge("calls lost with the power", history.stepsAfter(export).size(), Integer::sum);
        history = new History(export);
      }
      case SERVER_RESTART -> restartServer(alone, () -> reconnect(victim, link));
      case KILL_AND_SERVER_RESTART -> {
        victim.crash(null);
        restartServer(alone, victim::boot);
      }
      case LAPSE -> {
        world.pass(world.term() + 1);
        reconnect(victim, link);
        // Until then the others may see the tree without its changes.
        victim.sync();
      }
      case RIVAL_MOUNT, RIVAL_IN_EXPORT -> rival(victim, link, fault == Fault.RIVAL_IN_EXPORT);
    }
  }

  private void reconnect(Machine victim, long link) {
    victim.network().restore();
    victim.awaitLinkAfter(link);
  }

  private void restartServer(boolean alone, Runnable victimReturns) {
    Map<Machine, Long> links = new LinkedHashMap<>();
    world.reachable().forEach(machine -> links.put(machine, machine.link()));
    links.keySet().forEach(machine -> machine.network().refuse());
    world.stopServer();
    if (alone) {
      history.stepsAfter(world.export.read());
    }
    world.startServer();
    links.keySet().forEach(machine -> machine.network().restore());
    world.witness().awaitLinkAfter(requireNonNull(links.get(world.witness())));
    withWitness(victimReturns);
    links.forEach(Machine::awaitLinkAfter);
  }

  /** The victim's lease still holds, so a reader that comes before it must wait for its changes. */
  private void withWitness(Runnable victimReturns) {
    if (random.nextBoolean()) {
      victimReturns.run();
      return;
    }
    CompletableFuture<Void> reading =
        CompletableFuture.runAsync(
            () -> checkTree(world.witness()), task -> Threads.start("witness", task));
    Threads.sleep(2);
    victimReturns.run();
    reading.join();
  }

  private void rival(Machine victim, long link, boolean direct) throws IOException {
    world.awaitBatches();
    world.pass(world.term() + 1);
    Model base = world.export.read();
    List<History.Step> pending = history.stepsAfter(base);
    Machine rival = any(world.reachable());
    Model theirs = base.copy();
    Set<String> contested = new TreeSet<>();
    pending.forEach(step -> contested.addAll(step.reach()));
    List<History.Step> steps = new ArrayList<>();
    for (int left = 1 + random.nextInt(4); left > 0; left--) {
      Call call = random.nextInt(4) == 0 ? calls.next(theirs) : calls.nextAt(theirs, contested);
      trace.add("rival " + (direct ? "in the export" : rival.name) + ": " + call);
      steps.add(new History.Step(call, theirs.reach(call)));
      theirs.apply(call);
      if (direct) {
        world.export.perform(call);
      } else {
        rival.program().perform(call);
      }
    }
    rival.sync();
    if (random.nextInt(4) == 0) {
      trace.add(victim.name + " is killed before it returns");
      victim.crash(null);
      victim.boot();
    } else if (random.nextInt(3) == 0) {
      trace.add(victim.name + " loses a reply as it returns");
      withLostReply(victim, 25, () -> reconnect(victim, link));
    } else {
      reconnect(victim, link);
    }
    victim.sync();
    Model result = world.export.read();
    List<String> violations =
        new ConflictRules(base, history.now(), pending, theirs, steps).violations(result);
    if (!violations.isEmpty()) {
      throw new AssertionError(
          String.format(
              "%s%nbase:%s%npending: %s%ntheirs:%s%nresult:%s",
              violations, base, pending.stream().map(History.Step::call).toList(), theirs, result));
    }
    int copies =
        (int)
            result.nodes.keySet().stream()
                .filter(path -> path.contains(".conflict-") && !theirs.nodes.containsKey(path))
                .count();
    counts.merge("conflict copies", copies, Integer::sum);
    history = new History(result);
    if (direct) {
      world.machines.forEach(this::awaitNotices);
    }
    checkTree(victim);
  }

  /** The server hears of changes in the export only after they are made. */
  private void awaitNotices(Machine machine) {
    trace.add(machine.name + " catches up");
    for (int tries = 0; tries < 1000; tries++) {
      try {
        if (history.now().isSame(machine.program().read())) {
          return;
        }
      } catch (FsException e) {
        if (!e.is(Errno.ENOENT, Errno.ESTALE, Errno.ENOTDIR, Errno.EISDIR, Errno.EINVAL)) {
          throw e;
        }
      } catch (AssertionError inconsistent) {
        // A notice came between two looks at one file.
        if (!trace.contains(inconsistent.getMessage())) {
          trace.add(inconsistent.getMessage());
        }
      }
      Threads.sleep(5);
    }
    checkTree(machine);
  }

  private void syncAll() {
    trace.add("all sync");
    world.machines.forEach(Machine::sync);
    check("the export", world.export.read(), path -> true);
    history = new History(history.now());
  }

  private void checkTree(Machine machine) {
    trace.add(machine.name + " reads everything");
    check(machine.name, machine.program().read(), path -> true);
  }

  private void check(String who, Model found, Predicate<String> paths) {
    List<String> differences = history.now().differences(found, paths);
    if (!differences.isEmpty()) {
      throw new AssertionError(who + " differs from the model: " + differences);
    }
  }

  private <T> T any(List<T> choices) {
    return choices.get(random.nextInt(choices.size()));
  }
}
