package dev.larder.proxy.journal;

import static dev.larder.proxy.journal.Logged.Stage.SENDING;
import static dev.larder.proxy.journal.Logged.Stage.STRANDED;
import static dev.larder.proxy.journal.Logged.Stage.UNSENT;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Reply;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What the next process makes of a journal after a crash, or after damage. */
class ReopeningTest {
  private static final Logged.Effect UNSEEN =
      new Logged.Effect() {
        @Override
        public void refused(FsException cause) {}

        @Override
        public void end() {}
      };

  private CacheDir directory;
  private FileCache cache;
  private Journal journal;

  @BeforeEach
  void open(@TempDir Path root) {
    directory = new CacheDir(root, 1);
    cache = new FileCache(directory, 256 << 20, false);
    cache.load(Set.of());
    reopen();
  }

  @AfterEach
  void close() {
    cache.close();
    directory.close();
  }

  @Test
  void unsentChangesAreSentInOrder() {
    log(3);

    assertThat(reopen()).containsExactly(UNSENT, UNSENT, UNSENT);
    assertThat(nextBatch(journal).entries()).map(Logged::key).containsExactly(1L, 2L, 3L);
  }

  @Test
  void anUnansweredBatchIsRepeatedExactly() {
    log(2);
    long number = freeze().number();
    log(1);

    assertThat(reopen()).containsExactly(SENDING, SENDING, UNSENT);
    Batch again = nextBatch(journal);
    assertThat(again.number()).isEqualTo(number);
    assertThat(again.entries()).hasSize(2);
  }

  @Test
  void anAnsweredBatchIsNotRepeatedAndItsNumberIsNotReused() {
    log(2);
    long number = send();
    log(1);

    assertThat(reopen()).containsExactly(UNSENT);
    assertThat(nextBatch(journal).number()).isEqualTo(number + 1);
  }

  @Test
  void changesAfterInheritingADrainedJournalOutlastASecondCrash() {
    log(2);
    send();
    assertThat(reopen()).isEmpty();
    log(1);

    assertThat(reopen()).containsExactly(UNSENT);
  }

  @Test
  void aLastLineThatIsCutAnywhereIsNoDamage() throws IOException {
    Line.Spot last = log(2);
    byte[] whole = Files.readAllBytes(fileOf(last));
    for (int kept = 0; kept < last.length(); kept++) {
      Files.write(fileOf(last), Arrays.copyOf(whole, (int) last.position() + kept));

      assertThat(reopen()).containsExactly(UNSENT);
      assertThat(journal.segments.damagedCopies()).isEmpty();
    }
  }

  @Test
  void zerosInPlaceOfTheLastLineAreNoDamage() throws IOException {
    Line.Spot last = log(2);
    byte[] bytes = Files.readAllBytes(fileOf(last));
    Arrays.fill(bytes, (int) last.position(), bytes.length, (byte) 0);
    Files.write(fileOf(last), bytes);

    assertThat(reopen()).containsExactly(UNSENT);
    assertThat(journal.segments.damagedCopies()).isEmpty();
  }

  @Test
  void changesAfterDamageAreKeptButNeverSent() throws IOException {
    log(1);
    Line.Spot middle = log(1);
    log(1);
    damage(middle);

    assertThat(reopen()).containsExactly(UNSENT, STRANDED);
    assertThat(journal.segments.damagedCopies()).containsExactly(middle.segment());
    log(1);
    assertThat(reopen()).containsExactly(UNSENT, STRANDED, UNSENT);
  }

  @Test
  void aDamagedLastLineIsKept() throws IOException {
    damage(log(2));

    assertThat(reopen()).containsExactly(UNSENT);
    assertThat(journal.segments.damagedCopies()).hasSize(1);
  }

  @Test
  void anUnansweredBatchWithDamageIsNotRepeatedInPart() throws IOException {
    Line.Spot second = log(2);
    freeze();
    damage(second);

    assertThat(reopen()).containsExactly(STRANDED);
  }

  @Test
  void aMissingFileStrandsWhatFollows() throws IOException {
    Line.Spot first = log(1);
    reopen();
    log(1);
    Files.delete(fileOf(first));

    assertThat(reopen()).containsExactly(STRANDED);
  }

  @Test
  void aChangeWithADamagedPieceIsNotSent() throws IOException {
    Line.Spot piece;
    try (Payload payload = journal.newPayload(2L * Limits.CHUNK_BYTES)) {
      payload.add(0, new byte[100]);
      piece = payload.pieces.get(0);
      Change write = Samples.write(1, "f", "").withContent(payload.patch(0, 100, -1));
      synchronized (journal.lock) {
        journal.append(write, List.of(), false, payload, 0, UNSEEN);
      }
    }
    log(1);
    damage(piece);

    assertThat(reopen()).containsExactly(STRANDED);
  }

  @Test
  void aCompactionThatIsCutAnywhereLeavesTheOldChangesOrTheNew() throws IOException {
    Line.Spot last = log(2);
    synchronized (journal.lock) {
      journal.append(Samples.write(1, "f1", "x"), List.of(), false, null, 0, UNSEEN);
    }
    long before = Files.size(fileOf(last));
    compact(journal);
    byte[] whole = Files.readAllBytes(fileOf(last));
    Set<List<Long>> found = new HashSet<>();
    for (long kept = before; kept < whole.length + 20; kept += 20) {
      Files.write(fileOf(last), Arrays.copyOf(whole, (int) Math.min(kept, whole.length)));
      assertThat(reopen()).containsOnly(UNSENT);
      found.add(journal.live.values().stream().map(Logged::key).toList());
    }
    assertThat(found).containsExactlyInAnyOrder(List.of(1L, 2L, 1L), List.of(2L, 1L));
  }

  @Test
  void aWaitForAChangeLastsUntilWhatHasTakenItsPlaceIsSent() {
    log(2);
    CompletableFuture<Void> first = journal.whenSent(1);
    synchronized (journal.lock) {
      journal.append(Samples.write(1, "f1", "x"), List.of(), false, null, 0, UNSEEN);
    }
    compact(journal);
    assertThat(first).isNotDone();
    send();
    assertThat(first).isDone();
  }

  @Test
  void aRefusedChangeHoldsBackOnlyLaterOnesOfItsFile() {
    append(
        Samples.chmod(7, "f", 0600),
        Samples.write(7, "f", "x"),
        Samples.remove(7, "f"),
        Samples.remove(8, "g"));
    synchronized (journal.lock) {
      journal.refuse(journal.live.get(2L), new FsException(Errno.ENOSPC, "full"), false);
      assertThat(nextBatch(journal).entries()).map(entry -> entry.sequence).containsExactly(1L, 4L);
    }
  }

  @Test
  void theIdOfANewFileIsKnownAfterACrashWhileChangesUseItsKey() {
    long key = Change.FIRST_LOCAL_KEY;
    append(Samples.create(key, "f"));
    Batch batch = freeze();
    append(Samples.write(key, "f", "x"));
    batch.entries().forEach(journal::end);
    journal.finishBatch(List.of(new Reply.Settled(key, 7, Version.NONE)));
    reopen();
    assertThat(journal.canonical(key)).isEqualTo(7);
  }

  private void append(Change... changes) {
    synchronized (journal.lock) {
      for (Change change : changes) {
        assertThat(journal.append(change, List.of(), false, null, 0, UNSEEN)).isTrue();
      }
    }
  }

  /** Abandons the journal, as a kill does, and returns the stages of what the next one finds. */
  private List<Logged.Stage> reopen() {
    journal = new Journal(cache);
    journal.load();
    return journal.live.values().stream().map(entry -> entry.stage).toList();
  }

  /** Returns where the last of them is. */
  private Line.Spot log(int changes) {
    synchronized (journal.lock) {
      for (int i = 0; i < changes; i++) {
        long key = journal.last() + 1;
        assertThat(
                journal.append(Samples.create(key, "f" + key), List.of(), false, null, 0, UNSEEN))
            .isTrue();
      }
      return journal.live.lastEntry().getValue().spot;
    }
  }

  private Batch freeze() {
    Batch batch = nextBatch(journal);
    journal.freeze(batch);
    return batch;
  }

  private long send() {
    Batch batch = freeze();
    batch.entries().forEach(journal::end);
    journal.finishBatch(List.of());
    return batch.number();
  }

  private void damage(Line.Spot spot) throws IOException {
    byte[] bytes = Files.readAllBytes(fileOf(spot));
    bytes[(int) spot.position() + spot.length() / 2] ^= 1;
    Files.write(fileOf(spot), bytes);
  }

  private Path fileOf(Line.Spot spot) {
    return directory.file(CacheDir.JOURNAL).resolve(Disk.nameOf(spot.segment()));
  }

  private static Batch nextBatch(Journal journal) {
    synchronized (journal.lock) {
      return Batch.next(journal);
    }
  }

  private static void compact(Journal journal) {
    synchronized (journal.lock) {
      journal.rewriter.compact(true, 0);
    }
  }
}
