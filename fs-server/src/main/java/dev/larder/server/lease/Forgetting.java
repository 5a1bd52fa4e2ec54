package dev.larder.server.lease;

import dev.larder.protocol.Facts;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.wire.Notice;
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.session.Session;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.LongConsumer;

/** Gathers the leases that end, and tells their holders in few notices. Use each once. */
final class Forgetting {
  private static final int IDS_PER_NOTICE = 32_768;

  private final Export export;
  private final Map<Session, Set<Long>> forgotten = new HashMap<>();

  Forgetting(Export export) {
    this.export = export;
  }

  /** Visits the files whose attributes a lease on the directory's entries covers. */
  void forEachFile(Item directory, LongConsumer visit) {
    for (At.Dirent entry : At.entries(directory.fd(), 0, Integer.MAX_VALUE)) {
      try (Item child = export.child(directory, entry.name())) {
        if (child != null && !child.isDirectory()) {
          visit.accept(child.id());
        }
      }
    }
  }

  void tell(Set<Session> holders, long id) {
    holders.forEach(
        session -> forgotten.computeIfAbsent(session, unused -> new LinkedHashSet<>()).add(id));
  }

  /** {@code facts} must be newer than any that the sessions were told as holders. */
  List<Session.Pending> send(Facts facts) {
    List<Session.Pending> pending = new ArrayList<>();
    forgotten.forEach(
        (session, all) -> {
          List<Long> ids = List.copyOf(all);
          for (int from = 0; from < ids.size(); from += IDS_PER_NOTICE) {
            pending.add(
                session.notify(
                    new Notice.Update(
                        facts, ids.subList(from, Math.min(ids.size(), from + IDS_PER_NOTICE)))));
          }
        });
    return pending;
  }
}
