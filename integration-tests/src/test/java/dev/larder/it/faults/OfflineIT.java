package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What a mount can still read without its server. */
class OfflineIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void aFailedCloseLeavesTheOldVersionReadable() {
    Site site = Site.alone(rig, rig.serve("server", Site.SERVER), Launch.with("--timeout", "1s"));
    Program program = site.program();
    program.run(
        """
        old = noise(MIB) + bytes(MIB) + noise(1000)
        edits = {
            "rewritten": (O_TRUNC, lambda fd: os.write(fd, b"new")),
            "appended": (O_APPEND, lambda fd: os.write(fd, b"new")),
            "edited": (0, lambda fd: [os.pwrite(fd, b"new", at) for at in (5, 128 * KIB - 1, 1500 * KIB)]),
            "shortened": (0, lambda fd: os.ftruncate(fd, 200 * KIB)),
            "edited, then emptied": (0, lambda fd: (os.write(fd, b"new"), os.ftruncate(fd, 0), os.write(fd, b"x"))),
            "still mapped": (0, lambda fd: (os.write(fd, b"new"), Mapping(fd, MIB))),
        }
        for name in edits:
            for root in (E, L):
                (root / name).write_bytes(old)
        os.symlink("edited", E / "link")
        eventually(lambda: len(names(A)), len(edits) + 1)
        run("larder", "sync", A)
        for name in edits:
            same((A / name).read_bytes(), old)
        """);
    site.link().refuse();
    program.run(
        """
        for name, (flags, edit) in edits.items():
            for root, ending in ((L, "ok"), (A, "EHOSTDOWN")):
                fd = os.open(root / name, O_RDWR | flags)
                edit(fd)
                fails(ending, os.close, fd)
            same((name, (A / name).read_bytes() == old), (name, True))
        """);
    for (String name : new String[] {"rewritten", "edited"}) {
      site.restore(site.kept(name).get(0));
      site.shell().with("NAME", name).ok("cmp \"$L/restored\" \"$L/$NAME\"");
    }
    program.close();

    site.a().unmount();
    site.a().start(Launch.with("--offline", "--timeout", "1h"));
    Program later = site.program();
    later.run(
        "for name in ('rewritten', 'edited'): same((A / name).read_bytes(), (E / name).read_bytes())");
    // Were it to wait for the timeout, the program would run out of patience.
    assertThat(later.outcome("os.readlink(A / 'link')")).isEqualTo("EHOSTDOWN");
  }
}
