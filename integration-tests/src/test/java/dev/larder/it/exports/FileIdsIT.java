package dev.larder.it.exports;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Client;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Sample;
import dev.larder.it.harness.Server;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.store.Versions;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** An id names one file, and goes on naming it. */
class FileIdsIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void filesInBtrfsSnapshotsNeverShareAnId() {
    Filesystem.BTRFS.mount(rig, "server-export");
    int subvolumes = Sample.of(20, 150);
    rig.shell()
        .with("SNAPSHOTS", subvolumes - 1)
        .ok(
            """
        cd server-export; btrfs -q subvolume create 0; (cd 0; seq 400 | xargs touch)
        for number in $(seq "$SNAPSHOTS"); do btrfs -q subvolume snapshot 0 "$number"; done
        """);
    Site.alone(rig, rig.serve("server"), Launch.DEFAULT)
        .program()
        .run(
            """
        numbers = [entry.inode() for snapshot in A.iterdir() for entry in os.scandir(snapshot)]
        same((len(numbers), len(set(numbers))), (%1$d, %1$d))
        """
                .formatted(400 * subvolumes));
  }

  @Test
  void withoutFileHandlesAnOverlayStillTellsReuseFromCopyingUp() {
    Filesystem.OVERLAY.mount(rig, "server-export");
    Server server = rig.serve("server", Launch.DEFAULT.andJvm("-Dlarder.fileHandles=false"));
    Site.of(rig, server, Launch.DEFAULT)
        .program()
        .run(
            """
        numbers = lambda: [(B / name).stat().st_ino for name in ("old", "old/f")]
        before = numbers()
        fd = os.open(A / "old/f", O_WRONLY)
        for content in (b"first", b"again"):
            os.pwrite(fd, content, 0)
            os.fsync(fd)
        os.close(fd)
        everywhere("old/f", b"again\\n")
        same(numbers(), before)
        same(conflicts(A / "old/f"), [])

        (A / "draft").write_bytes(b"draft")
        fd = os.open(A / "draft", O_WRONLY)
        os.write(fd, b"DRAFT")
        time.sleep(0.1)
        inode = (E / "draft").stat().st_ino
        os.unlink(E / "draft")
        (E / "other").write_bytes(b"unrelated")
        same((E / "other").stat().st_ino, inode)
        os.close(fd)
        same((E / "other").read_bytes(), b"unrelated")
        """);
  }

  @Test
  void whatAnOlderMountKnowsByItsShortIdCanBeReadAndPatched() throws IOException {
    Path file = Filesystem.OVERLAY.mount(rig, "server-export").resolve("f");
    Files.writeString(file, "old content");
    Stat stat = Disk.stat(file).orElseThrow();
    Ref old = new Ref(stat.inode(), RemotePath.ROOT.child(Name.of("f")));
    long stamp = Versions.stamp(old.id(), stat);
    Version base = new Version(stamp, stamp);

    try (Client client = new Client(rig.serve("server"))) {
      assertThat(client.find("f").id()).isNotEqualTo(old.id());
      assertThat(client.call(new Request.Open(old, 2, Version.NONE, false, false)).attr().id())
          .isEqualTo(old.id());
      Reply.Content read = client.call(new Request.Read(old, 1, base, 0, List.of(new byte[0])));
      assertThat(read.blocks().get(0).data()).asString().isEqualTo("old content");
      List<Request.Extent> edit = List.of(new Request.Extent(0, "new".getBytes(UTF_8)));
      Request.Patch patch =
          new Request.Patch(base, stat.size(), 0, new Ranges(), edit, new Ranges(), -1);
      Request.Publish publish =
          new Request.Publish(client.newOp(), old, 0, false, patch, AttrChange.NONE, 0, false);
      assertThat(client.call(publish).outcome()).isEqualTo(Reply.Outcome.APPLIED);
    }
    assertThat(file).hasContent("new content");
  }

  @Test
  void idsOnAMountedDiskOutlastANewDeviceNumberAndDifferFromItsCopy() {
    Filesystem.XFS.mount(rig, "disk");
    rig.shell()
        .ok(
            """
        echo original > disk/f; umount disk; cp disk.img copy.img
        mkdir -p server-export/{disk,copy}
        mount -o loop disk.img server-export/disk; mount -o loop,nouuid copy.img server-export/copy
        """);
    Server server = rig.serve("server");
    List<Long> before = idsOn(server);
    assertThat(before).doesNotHaveDuplicates();

    server.kill();
    // The old devices stay in use, so the new ones have other numbers.
    rig.shell()
        .ok(
            """
        for name in copy disk; do
          mkdir "old-$name"; mount --bind "server-export/$name" "old-$name"; umount "server-export/$name"
          cp "$name.img" "new-$name.img"; mount -o loop,nouuid "new-$name.img" "server-export/$name"
        done
        """);
    server.start();
    assertThat(idsOn(server)).isEqualTo(before);
  }

  private static List<Long> idsOn(Server server) {
    try (Client client = new Client(server)) {
      return Stream.of("disk", "disk/f", "copy", "copy/f")
          .map(path -> client.find(path).id())
          .toList();
    }
  }
}
