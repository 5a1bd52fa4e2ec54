package dev.larder.proxy.files.inode;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.cache.CacheDir;
import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.cache.SlotFile;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.stream.LongStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class IdentitiesTest {
  private static final long LIMIT = 1 << 20;
  private static final int SLOTS = 512;

  @TempDir Path root;
  private CacheDir directory;
  private FileCache cache;

  @BeforeEach
  void claim() {
    directory = new CacheDir(root, 1);
    directory.claimFor(1, false);
  }

  @AfterEach
  void close() {
    cache.close();
    directory.close();
  }

  private Identities mount(long limit, int most) {
    cache = new FileCache(directory, limit, false);
    cache.load(Set.of());
    Identities identities = new Identities(cache, most);
    identities.load();
    return identities;
  }

  private Identities mount() {
    return mount(LIMIT, Identities.MOST);
  }

  private static ShownIdentity identityOf(long id) {
    return new ShownIdentity(Identities.FIRST_NUMBER + id, 2, id, 4, 5);
  }

  private static Identities fill(Identities identities, int count) {
    for (long id = 1; id <= count; id++) {
      identities.put(id, identityOf(id));
      identities.save();
    }
    return identities;
  }

  private static List<Long> known(Identities identities, int count) {
    return LongStream.rangeClosed(1, count)
        .filter(id -> identities.get(id).equals(identityOf(id)))
        .boxed()
        .toList();
  }

  private Path file() {
    return directory.file(CacheDir.IDENTITIES);
  }

  @Test
  void theNextMountHasAllButTheRemoved() {
    Identities identities = fill(mount(), 3);
    identities.remove(2);
    identities.save();
    assertThat(known(mount(), 3)).containsExactly(1L, 3L);
  }

  @Test
  void damageLosesOnlyWhatItHits() {
    fill(mount(), 3);
    try (Fd file = Fd.open(file(), Posix.O_WRONLY)) {
      file.write(SlotFile.SLOT_BYTES + 9, new byte[] {77});
    }
    Identities identities = mount();
    assertThat(known(identities, 3)).containsExactly(1L, 3L);
    assertThat(identities.get(2)).isEqualTo(ShownIdentity.of(2));
  }

  @Test
  void theFileKeepsTheNewestWithinItsShareAndIsCounted() throws IOException {
    Identities identities = mount();
    long before = cache.usedBytes();
    assertThat(known(fill(identities, 2000), 2000)).hasSize(2000);
    assertThat(Files.size(file())).isEqualTo(LIMIT / 32);
    assertThat(cache.usedBytes() - before).isGreaterThanOrEqualTo(LIMIT / 32);
    assertThat(known(mount(), 2000)).hasSize(SLOTS).startsWith(2001L - SLOTS);
    assertThat(cache.usedBytes()).isGreaterThanOrEqualTo(LIMIT / 32);
  }

  @Test
  void aSmallerCacheCutsTheFileAndNoCacheDeletesIt() throws IOException {
    fill(mount(), SLOTS);
    assertThat(known(mount(LIMIT / 2, Identities.MOST), SLOTS)).hasSize(SLOTS / 2);
    assertThat(Files.size(file())).isEqualTo(LIMIT / 64);
    assertThat(known(fill(mount(0, Identities.MOST), 3), SLOTS)).hasSize(3);
    assertThat(file()).doesNotExist();
  }

  @Test
  void theOneUsedLongestAgoGoes() {
    Identities identities = fill(mount(LIMIT, 3), 3);
    identities.get(1);
    identities.put(4, identityOf(4));
    assertThat(known(identities, 4)).containsExactly(1L, 3L, 4L);
  }

  @Test
  void aNumberIsNotGivenAgainAfterTheClockIsSetBack() {
    Identities identities = mount();
    long ahead = identities.newNumber() + 1_000_000_000_000L;
    identities.put(1, ShownIdentity.of(ahead));
    identities.save();
    assertThat(mount().newNumber()).isGreaterThan(ahead).isLessThan(2 * Identities.FIRST_NUMBER);
  }

  @Test
  void anotherExportStartsWithNone() {
    fill(mount(), 3);
    directory.claimFor(2, true);
    assertThat(known(mount(), 3)).isEmpty();
  }
}
