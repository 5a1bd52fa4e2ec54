package dev.larder.cli.control;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.proxy.MountTable.Entry;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;

class MountsTest {
  private static final Entry ROOT = new Entry(Path.of("/"), "8:1", "ext4", 0);
  private static final Entry OUTER = new Entry(Path.of("/m"), "0:40", "fuse.larder", 0);
  private static final Entry INNER = new Entry(Path.of("/m/in"), "0:41", "fuse.larder", 0);
  private static final Entry COVER = new Entry(Path.of("/m/in"), "0:42", "tmpfs", 0);

  @Test
  void findsTheInnermostMount() {
    List<Entry> table = List.of(ROOT, OUTER, INNER);
    assertThat(Mounts.holding(Path.of("/m/in/file"), table)).contains(INNER);
    assertThat(Mounts.holding(Path.of("/m/inner"), table)).contains(OUTER);
    assertThat(Mounts.holding(Path.of("/other"), table)).isEmpty();
  }

  @Test
  void aLaterMountOnTheSamePointHidesTheEarlier() {
    assertThat(Mounts.holding(Path.of("/m/in"), List.of(ROOT, INNER, COVER))).isEmpty();
    assertThat(Mounts.holding(Path.of("/m/in"), List.of(ROOT, COVER, INNER))).contains(INNER);
  }
}
