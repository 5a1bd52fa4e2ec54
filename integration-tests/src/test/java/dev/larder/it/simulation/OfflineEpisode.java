package dev.larder.it.simulation;

import static java.util.Objects.requireNonNull;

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
import org.jspecify.annotations.Nullable;

/**
 * Mounts go offline, work, crash and return, each when it likes. Whenever all are back they must
 * show one tree, with every piece in it that no one removed who had seen it.
 */
final class OfflineEpisode implements Episode {
  /** One mount's time away. */
  private static final class Spell {
    final Model tree;
    final Set<String> written = new HashSet<>();

    Spell(Model tree) {
      this.tree = tree;
    }
  }

  private final World world;
  private final Faults faults;
  private final Map<Machine, Spell> away = new LinkedHashMap<>();

  /** The pieces that must be somewhere in the end. */
  private final Set<String> due = new TreeSet<>();

  /** The trees of the spells that have changed anything since all were last back. */
  private final Set<Model> changed = new HashSet<>();

  OfflineEpisode(World world) {
    this.world = world;
    faults = new Faults(world);
  }

  @Override
  public Model treeOf(String actor) {
    return requireNonNull(away.get(world.machine(actor))).tree;
  }

  @Override
  public boolean isAway(String actor) {
    return away.containsKey(world.machine(actor));
  }

  @Override
  public void perform(Step step) throws IOException {
    Machine machine = world.machine(step.actor());
    Spell spell = away.get(machine);
    if (step.verb() == Step.Verb.SETTLE) {
      for (Machine each : List.copyOf(away.keySet())) {
        comeBack(each, Step.Verb.RETURN, 0);
      }
      checkAll();
    } else if (spell != null) {
      performAway(machine, spell, step);
    } else if (step.verb() == Step.Verb.LEAVE) {
      leave(machine);
    }
  }

  private void performAway(Machine machine, Spell spell, Step step) throws IOException {
    switch (step.verb()) {
      case CALL -> {
        Call call = new Aliases(spell.tree).resolve(requireNonNull(step.call()));
        if (call != null && perform(machine, call, spell.tree)) {
          follow(call, spell);
        }
      }
      case COMPACT -> machine.innards().compact();
      case FORGET_NODES -> machine.forgetNodes();
      case READ_ALL -> check(machine.name, spell.tree, machine.program().read());
      case KILL -> crash(machine, spell, null);
      case POWER_LOSS -> {
        machine.program().driver().syncDirectory("");
        crash(machine, spell, new Random(step.number()));
      }
      default -> {
        if (Step.RETURNS.contains(step.verb())) {
          comeBack(machine, step.verb(), step.number());
        }
      }
    }
  }

  private void leave(Machine machine) {
    Spell spell = new Spell(machine.program().read());
    machine.network().refuse();
    machine.awaitOffline();
    away.put(machine, spell);
    world.pass(world.term() + 1);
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
  }

  private static void crash(Machine machine, Spell spell, @Nullable Random powerLoss)
      throws IOException {
    machine.crash(powerLoss);
    machine.boot(false);
    check(machine.name, spell.tree, machine.program().read());
  }

  private void comeBack(Machine machine, Step.Verb way, int moment) throws IOException {
    away.remove(machine);
    faults.bringBack(machine, way, moment);
  }

  private void checkAll() {
    Model export = world.export.read();
    world.machines.forEach(machine -> check(machine.name, export, machine.program().read()));
    if (changed.size() == 1) {
      check("the export", changed.iterator().next(), export);
    }
    world.moments.note();
    changed.clear();
    Set<String> lost = new TreeSet<>(due);
    lost.removeAll(piecesOf(export));
    if (!lost.isEmpty() || export.toString().contains("GARBLED")) {
      throw new AssertionError("lost " + lost + " from" + export);
    }
    world.trace.fix("    the export is " + new Aliases(export).tree().inOneLine());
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
}
