package dev.larder.server.export;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Mode;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.sys.Stat;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class FileIdsTest {
  private static final long DEVICE = 1;
  private static final long EXT4 = 0xef53;
  private static final Volume ROOT = new Volume(DEVICE, EXT4, 0, Volume.Generation.HANDLE, 0);

  private final FileIds ids = new FileIds(ROOT);
  private final Fd one = Fd.inMemory();
  private final Fd other = Fd.inMemory();

  @AfterEach
  void close() {
    one.close();
    other.close();
  }

  @Test
  void anOrdinaryFileHasItsInodeNumberUnderTwentyBitsOfItsGeneration() {
    assertThat(idOf(one, 1234, ROOT)).isEqualTo(1234 | (saltOf(one) << 32));
  }

  @Test
  void largeInodeNumbersWhoseShortIdsCollideGetIdsOfTheirOwn() {
    long first = (1L << 53) | 1234;
    long second = first ^ ((saltOf(one) ^ saltOf(other)) << 32);
    FileIds.Ids a = ids.of(one, stat(DEVICE, first), ROOT, false);
    FileIds.Ids b = ids.of(other, stat(DEVICE, second), ROOT, false);
    assertThat(a.shortId()).isEqualTo(b.shortId());
    assertThat(a.id()).isPositive().isNotEqualTo(b.id());
    assertThat(FileIds.mayHaveInode(a.id(), first)).isTrue();
  }

  @Test
  void anIdOnAnotherVolumeDependsOnItsTagAndNotOnItsDevice() {
    long id = idOf(one, 257, new Volume(2, EXT4, 77, Volume.Generation.HANDLE, 0));
    assertThat(idOf(one, 257, new Volume(3, EXT4, 77, Volume.Generation.HANDLE, 0))).isEqualTo(id);
    assertThat(idOf(one, 257, new Volume(2, EXT4, 78, Volume.Generation.HANDLE, 0)))
        .isNotEqualTo(id);
  }

  @Test
  void aNetworkFilesystemKeepsItsInodeNumbersOutsideTheMountsOwnRange() {
    Volume network = new Volume(DEVICE, 0x65735546L, 0, Volume.Generation.NONE, 0);
    FileIds onNetwork = new FileIds(network);
    for (long inode : new long[] {(1L << 52) - 1, 1L << 53, -5}) {
      assertThat(onNetwork.of(one, stat(DEVICE, inode), network, false).id())
          .isEqualTo(inode & Long.MAX_VALUE);
    }
    for (long inode : new long[] {1L << 52, (1L << 53) - 1}) {
      assertThat(onNetwork.of(one, stat(DEVICE, inode), network, true).id())
          .isGreaterThan(1L << 53);
    }
  }

  private long idOf(Fd file, long inode, Volume volume) {
    return ids.of(file, stat(volume.device(), inode), volume, false).id();
  }

  private static long saltOf(Fd file) {
    return Inodes.generation(file) & 0xfffff;
  }

  private static Stat stat(long device, long inode) {
    return new Stat(device, inode, Mode.FILE, 1, 0, 0, 0, 0, 0, 0, 0, 0);
  }
}
