package dev.larder.it.simulation;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.io.IOException;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.LockSupport;
import org.jspecify.annotations.Nullable;

/**
 * Mounts go offline, work, crash and return, each when it likes. Whenever all are back they must
 * show one tree, with every piece in it that no one removed who had seen it.
 */
final class OfflineEpisode {
  /** One mount's time away. */
  private static final class Spell {
    final Model tree;
    final Set<String> written = new HashSet<>();

    Spell(Model tree) {
      this.tree = tree;
    }
  }

  private final World world;
  private final Random random;
  private final Calls calls;
  private final Map<String, Integer> counts;
  private final List<String> trace;
  private final Map<Machine, Spell> away = new LinkedHashMap<>();

  /** The pieces that must be somewhere in the end. */
  private final Set<String> due = new TreeSet<>();

  /** The trees of the spells that have changed anything in this round. */
  private final Set<Model> changed = new HashSet<>();

  private int faults;

  OfflineEpisode(World world, Random random, Map<String, Integer> counts, List<String> trace) {
    this.world = world;
    this.random = random;
    this.counts = counts;
    this.trace = trace;
    calls = new Calls(random);
  }

  /** Returns the number of faults, which is at least as given. */
  int run(int leastFaults) throws IOException {
    while (faults < leastFaults) {
      round();
    }
    return faults;
  }

  private void round() throws IOException {
    List<Machine> machines = world.machines.stream().filter(each -> each.writesBack).toList();
    List<Machine> actors = random.nextInt(3) == 0 ? List.of(any(machines)) : machines;
    changed.clear();
    for (int steps = 4 + random.nextInt(12); steps > 0; steps--) {
      Machine machine = any(actors);
      Spell spell = away.get(machine);
      int draw = random.nextInt(10);
      if (spell == null) {
        leave(machine);
      } else if (draw < 6) {
        work(machine, spell);
      } else if (draw < 8) {
        crash(machine, spell, draw == 7);
      } else {
        comeBack(machine);
      }
    }
    while (!away.isEmpty()) {
      comeBack(any(List.copyOf(away.keySet())));
    }
    checkAll();
  }

  private void leave(Machine machine) {
    note("departures", machine.name + " goes offline");
    Spell spell = new Spell(machine.program().read());
    machine.network().refuse();
    machine.awaitOffline();
    away.put(machine, spell);
    world.pass(world.term() + 1);
    work(machine, spell);
  }

  private void work(Machine machine, Spell spell) {
    for (int left = 1 + random.nextInt(25); left > 0; left--) {
      Call call = calls.next(spell.tree);
      trace.add(machine.name + ": " + call);
      if (perform(machine, call, spell.tree)) {
        follow(call, spell);
      }
      if (random.nextInt(12) == 0) {
        trace.add(machine.name + " compacts");
        machine.innards().compact();
      } else if (random.nextInt(6) == 0) {
        machine.forgetNodes();
      }
    }
    check(machine.name, spell.tree, machine.program().read());
  }

  private static boolean perform(Machine machine, Call call, Model tree) {
    try {
      machine.program().perform(call);
      return true;
    } catch (FsException e) {
      // A rewritten file cannot lose one of several names while it is offline.
      Model.Node victim = victimOf(call, tree);
      if (e.is(Errno.EHOSTDOWN) && victim != null && victim.links > 1) {
        return false;
      }
      throw e;
    }
  }

  private static Model.@Nullable Node victimOf(Call call, Model tree) {
    return switch (call.kind()) {
      case UNLINK -> tree.nodes.get(call.path());
      case RENAME -> tree.nodes.get(call.argument());
      default -> null;
    };
  }

  private void follow(Call call, Spell spell) {
    Set<String> before = piecesOf(spell.tree);
    Model.Node victim = victimOf(call, spell.tree);
    if (victim != null) {
      // Another mount may remove the file's other names.
      Pieces.labelsIn(victim.data).stream()
          .filter(it -> !spell.written.contains(it))
          .forEach(due::remove);
    }
    spell.tree.apply(call);
    Set<String> after = piecesOf(spell.tree);
    before.stream().filter(it -> !after.contains(it)).forEach(due::remove);
    after.removeAll(before);
    due.addAll(after);
    spell.written.addAll(after);
    changed.add(spell.tree);
    counts.merge("calls", 1, Integer::sum);
  }

  private void crash(Machine machine, Spell spell, boolean losesPower) throws IOException {
    note(losesPower ? "power losses" : "kills", machine.name + " crashes, and starts offline");
    if (losesPower) {
      machine.program().driver().syncDirectory("");
    }
    machine.crash(losesPower ? random : null);
    machine.boot(false);
    check(machine.name, spell.tree, machine.program().read());
  }

  private void comeBack(Machine machine) throws IOException {
    int draw = random.nextInt(6);
    away.remove(machine);
    note("returns", machine.name + " returns, in way " + draw);
    if (draw == 0) {
      machine.crash(null);
      machine.boot();
    } else {
      AtomicInteger spared = new AtomicInteger(random.nextInt(40));
      machine.network().loseReplyOnce(() -> draw == 1 && spared.getAndDecrement() <= 0);
      machine.network().restore();
      machine.awaitLinkAfter(0);
    }
    if (draw == 2) {
      LockSupport.parkNanos(random.nextInt(20_000_000));
      machine.crash(null);
      world.awaitBatches();
      machine.boot();
    }
    machine.sync();

    machine.network().loseReplyOnce(() -> false);
    machine.renewLease();
    machine.awaitLinkAfter(0);
    machine.sync();
  }

  private void checkAll() {
    trace.add("all are back");
    Model export = world.export.read();
    world.machines.forEach(machine -> check(machine.name, export, machine.program().read()));
    if (changed.size() == 1) {
      check("the export", changed.iterator().next(), export);
    }
    Set<String> lost = new TreeSet<>(due);
    lost.removeAll(piecesOf(export));
    if (!lost.isEmpty() || export.toString().contains("GARBLED")) {
      throw new AssertionError("lost " + lost + " from" + export);
    }
    counts.merge(
        "conflict copies seen",
        (int) export.nodes.keySet().stream().filter(path -> path.contains(".conflict-")).count(),
        Integer::sum);
  }

  private static Set<String> piecesOf(Model tree) {
    Set<String> pieces = new HashSet<>();
    tree.nodes.values().forEach(node -> pieces.addAll(Pieces.labelsIn(node.data)));
    return pieces;
  }

  private static void check(String who, Model expected, Model found) {
    List<String> differences = expected.differences(found, path -> true);
    if (!differences.isEmpty()) {
      throw new AssertionError(who + " differs: " + differences);
    }
  }

  private void note(String fault, String line) {
    faults++;
    counts.merge(fault, 1, Integer::sum);
    trace.add(line);
  }

  private <T> T any(List<T> choices) {
    return choices.get(random.nextInt(choices.size()));
  }
}
