package dev.larder.it.injvm;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.Future;
import org.junit.jupiter.api.Test;

/** Files that a mount has deferred in a delegated directory, when another mount looks there. */
class RecallTest extends TwoMounts {
  /** Has {@link #a} make the directory "d", and defer the file "d/f" in it. */
  private OpenFile deferFile() {
    a.mkdir("d");
    OpenFile file = a.createExclusive("d/f");
    file.write("from a");
    assertThat(isExported("d/f")).as("a deferred file is on the server").isFalse();
    return file;
  }

  @Test
  void aListingShowsADeferredFileEmptyUntilItsClose() {
    OpenFile file = deferFile();

    assertThat(b.list("d")).containsExactly("f");
    assertThat(b.read("d/f")).isEmpty();

    file.close();
    assertThat(b.read("d/f")).isEqualTo("from a");
    assertThat(conflicts()).isZero();
  }

  @Test
  void filesAreNoLongerDeferredAfterARecall() {
    deferFile().close();
    assertThat(b.list("d")).containsExactly("f");

    OpenFile later = a.createExclusive("d/g");

    assertThat(b.list("d")).containsExactly("f", "g");
    later.close();
  }

  @Test
  void aDeferredFileThatWasUnlinkedNeverReachesTheServer() {
    OpenFile file = deferFile();
    a.unlink("d/f");

    assertThat(b.list("d")).isEmpty();
    file.close();
    assertThat(b.list("d")).isEmpty();
    assertThat(conflicts()).isZero();
  }

  @Test
  void aDeferredFileKeepsItsNameAcrossARestart() {
    OpenFile file = deferFile();

    restartServer();

    assertFails(Errno.EEXIST, () -> b.createExclusive("d/f"));
    file.close();
    assertThat(b.read("d/f")).isEqualTo("from a");
  }

  @Test
  void anExclusiveCreateLosesToADeferredOne() {
    OpenFile file = deferFile();

    assertFails(Errno.EEXIST, () -> b.createExclusive("d/f"));

    file.close();
    assertThat(exported("d/f")).isEqualTo("from a");
  }

  @Test
  void ofTwoRacingExclusiveCreatesOneWins() throws Exception {
    for (int round = 0; round < 20; round++) {
      a.mkdir("d" + round);
      String path = "d" + round + "/f";
      CyclicBarrier start = new CyclicBarrier(2);
      Future<Boolean> byA = computeInBackground(() -> wins(start, a, path, "a"));
      boolean byB = wins(start, b, path, "b");

      assertThat(byA.get()).as("a wins %s", path).isNotEqualTo(byB);
      assertThat(exported(path)).isEqualTo(byB ? "b" : "a");
    }
  }

  private static boolean wins(CyclicBarrier start, Driver mount, String path, String text)
      throws Exception {
    start.await();
    OpenFile file;
    try {
      file = mount.createExclusive(path);
    } catch (FsException e) {
      assertThat(e.errno()).isEqualTo(Errno.EEXIST);
      return false;
    }
    file.write(text);
    file.close();
    return true;
  }

  @Test
  void aSilentMountLosesItsDelegationAndTheCloseSaysSo() throws Exception {
    OpenFile file = deferFile();
    a.network.silence();

    Future<?> create =
        inBackground(
            () -> {
              try (OpenFile winner = b.createExclusive("d/f")) {
                winner.write("from b");
              }
            });
    await("a recall to the silent mount", a.network::hasDroppedFromServer);
    assertWaitsForOneTerm(create);
    a.network.restore();

    assertFails(Errno.EEXIST, file::close);
    assertThat(exported("d/f")).isEqualTo("from b");
    assertThat(a.keptNames()).containsExactly("f");
  }
}
