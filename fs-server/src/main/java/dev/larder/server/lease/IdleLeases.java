package dev.larder.server.lease;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.time.Clock;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import dev.larder.server.support.ServerLimits;
import java.util.ArrayList;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Ends the leases that no one has asked for lately, since each takes one of the user's inotify
 * watches. A lease ends only once its holders have acknowledged that: until then a change must wait
 * for them as usual. Any use meanwhile keeps it, because that use may have promised it anew.
 */
public final class IdleLeases {
  private static final Logger LOG = LoggerFactory.getLogger(IdleLeases.class);
  private static final int PER_ROUND = 16_384;

  /** While leases are refused for want of watches, they count as idle this much sooner. */
  private static final int HASTE = 20;

  private final Export export;
  private final Leases leases;
  private final Delegations delegations;
  private final Observer observer;
  private final Clock clock;
  private final List<Long> leaving = new ArrayList<>();
  private List<Session.Pending> notices = List.of();

  public IdleLeases(
      Export export, Leases leases, Delegations delegations, Observer observer, Clock clock) {
    this.export = export;
    this.leases = leases;
    this.delegations = delegations;
    this.observer = observer;
    this.clock = clock;
    leases.setTime(clock.millis());
  }

  /** One round, which never waits for a mount. Only one thread calls it. */
  public void giveBack() {
    leases.setTime(clock.millis());
    if (!notices.stream().allMatch(Session.Pending::isAnswered)) {
      return;
    }
    leaving.stream().filter(leases::forgetIfLeaving).forEach(delegations::leaseEnded);
    leaving.clear();

    long idleMillis = ServerLimits.IDLE_LEASE_MILLIS / (leases.isShort() ? HASTE : 1);
    Forgetting forgetting = new Forgetting(export);
    List<Long> told = new ArrayList<>();
    for (Leases.Idle lease : leases.markIdle(idleMillis, PER_ROUND)) {
      if (describe(lease, forgetting)) {
        told.add(lease.inode().id());
      } else {
        leases.keep(lease.inode().id());
      }
    }
    notices = forgetting.send(observer.begin());
    leaving.addAll(told);
  }

  private boolean describe(Leases.Idle lease, Forgetting forgetting) {
    Ref inode = lease.inode();
    // A request that entered long ago may yet promise the lease, with a later sequence number.
    if (delegations.isEntered(inode.id())) {
      return false;
    }
    if (!lease.entryHolders().isEmpty()) {
      try (Item directory = export.find(inode)) {
        if (directory == null) {
          return false;
        }
        forgetting.forEachFile(directory, id -> forgetting.tell(lease.entryHolders(), id));
      } catch (FsException e) {
        LOG.debug("cannot look at {}: {}", inode.path(), e.getMessage());
        return false;
      }
    }
    forgetting.tell(lease.holders(), inode.id());
    return true;
  }
}
