package dev.larder.it.simulation;

import static java.nio.file.LinkOption.NOFOLLOW_LINKS;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.wire.HistoryReply;
import dev.larder.protocol.wire.HistoryRequest;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.attribute.FileTime;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;

/** The export at moments of rest. A restore must give each of them again, exactly. */
final class Moments {
  private record Moment(long time, Model tree, Map<String, FileTime> mtimes) {}

  private final Export export;
  private final List<Moment> moments = new ArrayList<>();
  private int restores;

  Moments(Export export) {
    this.export = export;
  }

  /** Call it while nothing changes the export. */
  void note() {
    Model tree = export.read();
    moments.add(new Moment(Posix.now(), tree, mtimesOf(tree)));
  }

  /** History does not have what a direct edit destroys. */
  void forgetAll() {
    moments.clear();
  }

  /**
   * Goes back to a few moments, each through the restores before it, and then to the present.
   * Returns how many restores have changed something.
   */
  int restoreEach(List<Machine> machines) {
    note();
    int last = moments.size() - 1;
    int changing = 0;
    for (int index : new int[] {last / 2, 0, last * 3 / 4, last}) {
      Moment moment = moments.get(index);
      HistoryReply.Restored done =
          machines
              .get(restores % machines.size())
              .ask(
                  new HistoryRequest.Restore(
                      ++restores,
                      RemotePath.ROOT,
                      moment.time,
                      false,
                      Optional.empty(),
                      false,
                      false));
      changing += done.changeCount() > 0 ? 1 : 0;
      require(moment, "the export", export.read(), done);
      if (!moment.mtimes.equals(mtimesOf(moment.tree))) {
        throw new AssertionError(
            "a restore gave the times " + mtimesOf(moment.tree) + " for " + moment.mtimes);
      }
      machines.forEach(machine -> require(moment, machine.name, machine.program().read(), done));
    }
    return changing;
  }

  private static void require(Moment moment, String who, Model found, HistoryReply.Restored done) {
    List<String> differences = moment.tree.differences(found, path -> true);
    if (!differences.isEmpty()) {
      throw new AssertionError(who + " differs after a restore: " + differences + " " + done);
    }
  }

  private Map<String, FileTime> mtimesOf(Model tree) {
    Map<String, FileTime> mtimes = new TreeMap<>();
    try {
      for (String path : tree.nodes.keySet()) {
        mtimes.put(path, Files.getLastModifiedTime(export.root().resolve(path), NOFOLLOW_LINKS));
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return mtimes;
  }
}
