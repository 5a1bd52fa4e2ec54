package dev.larder.proxy.files.kernel;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Name;
import dev.larder.proxy.files.Kernel;
import dev.larder.proxy.files.inode.TableLock;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.function.IntSupplier;
import org.junit.jupiter.api.Test;

class InvalidatorTest {
  private static final long DIRECTORY = 1;

  private final List<String> told = new ArrayList<>();
  private final Deque<Runnable> work = new ArrayDeque<>();
  private final TableLock lock = new TableLock();
  private final KernelInode node = Nodes.file(2);
  private boolean broken;
  private IntSupplier waitingCalls = () -> 1;

  private final Kernel kernel =
      new Kernel() {
        @Override
        public boolean dropAttrs(long id) {
          return told.add("attrs " + id);
        }

        @Override
        public int waitingCalls() {
          return waitingCalls.getAsInt();
        }

        @Override
        public void dropPages(long id) {
          told.add("pages " + id);
        }

        @Override
        public void dropEntry(long directory, Name name, boolean gently) {
          if (broken) {
            throw new OutOfMemoryError("no thread");
          }
          told.add("drop " + name);
        }

        @Override
        public void deleteEntry(long directory, Name name, long id) {
          told.add("delete " + name);
        }
      };

  private final Invalidator invalidator = new Invalidator(lock, kernel, work::add);

  @Test
  void aNameThatCannotBeDroppedYetIsStaleUntilItIs() {
    drop("f");
    invalidator.settle();
    assertThat(node.staleNames).isOne();
    assertThat(told).containsExactly("attrs 2");

    work.remove().run();

    assertThat(node.staleNames).isZero();
    assertThat(told).containsExactly("attrs 2", "drop f", "attrs 2");
  }

  @Test
  void aWorkerThatIsOnlySlowIsWaitedFor() {
    drop("f");
    // This is asked when the short patience is over.
    waitingCalls =
        () -> {
          work.remove().run();
          return 0;
        };

    invalidator.settle();

    assertThat(told).containsExactly("drop f", "attrs 2");
    assertThat(node.staleRound).isZero();
  }

  @Test
  void aRetiredNodeIsReportedAsDeleted() {
    node.isRetired = true;
    drop("f");

    work.remove().run();

    assertThat(told).contains("delete f").doesNotContain("drop f");
  }

  @Test
  void noStatIsServedFromTheLinkCountThatADeletionClears() {
    node.isRetired = true;
    drop("f");

    work.remove().run();

    assertThat(told).containsSubsequence("attrs 2", "delete f");
  }

  @Test
  void anErrorInTheWorkerOnlyDelaysTheDirectorysNames() {
    broken = true;
    drop("f");
    work.remove().run();
    broken = false;
    drop("g");

    invalidator.settle();
    work.remove().run();

    assertThat(told).containsSubsequence("drop f", "drop g");
    assertThat(node.staleNames).isZero();
  }

  private void drop(String name) {
    synchronized (lock) {
      invalidator.dropEntry(DIRECTORY, Name.of(name), node);
    }
  }
}
