package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_CREAT;
import static dev.larder.protocol.sys.Posix.O_RDONLY;
import static dev.larder.protocol.sys.Posix.O_WRONLY;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.proxy.Writing;
import java.util.concurrent.Future;
import java.util.function.LongSupplier;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Content waits for its turn, for longer than any lease or timeout. */
class BandwidthLimitTest extends TwoMounts {
  private static final int SLOW = 1024;

  /** Returns when the server has seen the mount's sign that it holds something back. */
  private void awaitSignOfWork(JvmMount mount) {
    long before = requestsServed();
    await(
        "a sign of work",
        () -> {
          mount.renewLease();
          return requestsServed() > before + 4;
        });
  }

  @ParameterizedTest
  @EnumSource(names = {"AT_CLOSE", "BACK"})
  void aRecallAndAnFsyncWaitForABacklogAndNothingLapses(Writing writing) throws Exception {
    JvmMount mount = mount(64 * MIB, writing);
    byte[] content = randomBytes(1, MIB / 2);
    mount.mkdir("d");
    mount.syncDirectory("d");
    long link = mount.link();
    mount.limit(SLOW, 0);

    OpenFile written = mount.createExclusive("d/f");
    written.write(content);
    if (writing == Writing.BACK) {
      // Until its close, the journal may have only the empty file, and no recall waits for more.
      written.close();
    }
    OpenFile file = writing == Writing.BACK ? mount.open("d/f", O_RDONLY) : written;
    Future<?> synced = inBackground(file::sync);
    awaitSignOfWork(mount);
    Future<byte[]> read = computeInBackground(() -> b.readBytes("d/f"));
    awaitSignOfWork(mount);
    long step = mount.leaseTermMillis() / 4;
    for (long passed = 0; passed < MountParts.TIMEOUT.toMillis() * 3 / 2; passed += step) {
      pass(step);
      awaitSignOfWork(mount);
    }
    assertThat(synced).isNotDone();
    assertThat(read).isNotDone();

    mount.limit(0, 0);
    synced.get();
    assertThat(read.get()).isEqualTo(content);
    file.close();
    assertThat(mount.link()).isEqualTo(link);
    assertThat(conflicts()).isZero();
  }

  @ParameterizedTest
  @EnumSource(names = {"AT_CLOSE", "BACK"})
  void eachDirectionKeepsItsRateAcrossCuts(Writing writing) throws Exception {
    JvmMount mount = mount(64 * MIB, writing);
    byte[] theirs = randomBytes(2, 2 * MIB);
    byte[] ours = randomBytes(3, 2 * MIB);
    b.write("theirs", theirs);
    mount.limit(MIB, 2 * MIB);

    Future<byte[]> read = computeInBackground(() -> mount.readBytes("theirs"));
    assertRate(mount, read, mount::bytesReceived, 2 * MIB);
    assertThat(read.get()).isEqualTo(theirs);

    Future<?> saved =
        inBackground(
            () -> {
              try (OpenFile file = mount.open("ours", O_WRONLY | O_CREAT)) {
                file.write(ours);
                file.sync();
              }
            });
    assertRate(mount, saved, mount::bytesSent, MIB);
    saved.get();
    assertThat(export.resolve("ours")).hasBinaryContent(ours);
  }

  /** Moves the clock until the call ends, and cuts the link once on the way. */
  private void assertRate(JvmMount mount, Future<?> call, LongSupplier bytes, long rate) {
    long start = clock.millis();
    long before = bytes.getAsLong();
    await(
        "the transfer",
        () -> {
          pass(100);
          long millis = clock.millis() - start;
          if (millis == 600) {
            cutAndReconnect(mount);
          }
          assertThat(bytes.getAsLong() - before).isLessThan(rate * millis / 1000 + MIB / 2);
          return call.isDone();
        });
  }

  @Test
  void whatWaitsOfADeletedFileIsNeverSent() {
    a.limit(SLOW, 0);
    try (OpenFile file = a.open("f", O_WRONLY | O_CREAT)) {
      file.write(randomBytes(4, 2 * MIB));
      a.unlink("f");
    }
    long before = a.bytesSent();

    a.limit(0, 0);
    a.write("later", randomBytes(5, 2 * MIB));
    assertThat(a.bytesSent() - before).isLessThan(2 * MIB + 15_000);
  }
}
