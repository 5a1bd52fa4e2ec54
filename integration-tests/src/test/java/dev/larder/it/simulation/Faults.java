package dev.larder.it.simulation;

import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/** Interrupts a mount's sending, restarts the server, and brings mounts back. */
final class Faults {
  private final World world;

  Faults(World world) {
    this.world = world;
  }

  /**
   * Takes the victim's network away at a moment of the server's work on its journal, or when that
   * is done if there are fewer. The server finishes the batch, whose answer is lost.
   */
  void cutAt(int moment, Machine victim) {
    sendUntil(moment, victim, victim.network()::refuse);
    victim.network().refuse();
  }

  /** As {@link #cutAt}, but the server stops there. It is down until {@link #restartServer}. */
  Map<Machine, Long> stopServerAt(int moment, Machine victim, boolean finishesBatch) {
    Map<Machine, Long> others = new LinkedHashMap<>();
    world.reachable().stream()
        .filter(machine -> !machine.equals(victim))
        .forEach(machine -> others.put(machine, machine.link()));
    sendUntil(
        moment,
        victim,
        () -> {
          victim.network().refuse();
          if (!finishesBatch) {
            world.machines.forEach(machine -> machine.network().refuse());
            // Or the server would wait for the mounts to hear of what it has done so far.
            Thread.currentThread().interrupt();
            throw new BatchGate.Death();
          }
        });
    world.machines.forEach(machine -> machine.network().refuse());
    world.stopServer();
    return others;
  }

  /** The keys are the mounts to let back in, and the values the links that they had. */
  void restartServer(Map<Machine, Long> others, Runnable victimReturns) {
    world.startServer();
    others.keySet().forEach(machine -> machine.network().restore());
    world.witness().awaitLinkAfter(requireNonNull(others.get(world.witness())));
    victimReturns.run();
    others.forEach(Machine::awaitLinkAfter);
  }

  /** Ends an absence in one of the ways of {@link Step#RETURNS}, and sends the whole journal. */
  void bringBack(Machine machine, Step.Verb way, int moment) throws IOException {
    machine.awaitNoLink();
    switch (way) {
      case RETURN_AFTER_KILL -> {
        machine.crash(null);
        machine.boot();
      }
      case RETURN_LOSING_REPLY -> {
        cutAt(moment, machine);
        machine.reconnect();
      }
      case RETURN_AND_DIE -> {
        cutAt(moment, machine);
        machine.crash(null);
        machine.boot();
      }
      case RETURN_AND_SERVER_DIES -> {
        restartServer(stopServerAt(moment, machine, false), machine::reconnect);
        // The new server may be waiting for mounts that are away.
        world.pass(world.term() + 1);
      }
      default -> machine.reconnect();
    }
    machine.sync();
    // A mount that has been cut off by a restart sends its journal too.
    List.copyOf(world.reachable()).forEach(Machine::sync);
  }

  private void sendUntil(int moment, Machine victim, Runnable fault) {
    if (moment == 0) {
      return;
    }
    boolean isAway = !victim.network().isWorking();
    world.gate.arm(moment, fault);
    CompletableFuture<Void> sent = victim.innards().sendAll();
    if (isAway) {
      victim.network().restore();
    }
    victim.dialUntil(() -> world.gate.isOver() || sent.isDone());
    world.gate.disarm();
  }
}
