package dev.larder.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Site.Kept;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Something other than Larder changes the files in mount A's cache. */
class DamageIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Site site;
  private final Program program = site.program();

  @BeforeAll
  static void start() {
    site = Site.of(RIG, RIG.serve("server", Site.SERVER), Launch.DEFAULT);
  }

  @BeforeEach
  void defineDamage() {
    program.run(
        """
        CACHE = Path("a-cache")

        def flip(path):
            before = path.stat()
            with open(path, "r+b") as file:
                byte = os.pread(file.fileno(), 1, before.st_size // 2)
                os.pwrite(file.fileno(), bytes([byte[0] ^ 1]), before.st_size // 2)
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

        def cut(path):
            os.truncate(path, path.stat().st_size // 2)

        def blank(path):
            path.write_bytes(bytes(path.stat().st_size))

        def copy_of(content, directory="data"):
            [path] = [path for path in (CACHE / directory).iterdir() if content[:4096] in path.read_bytes()]
            return path

        def from_disk(path):
            with open(path, "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                return file.read()

        def cached(prefix):
            damages = (flip, cut, blank, os.unlink)
            files = {prefix + damage.__name__: damage for damage in damages}
            for name in files:
                (B / name).write_bytes(noise(700 * KIB, name))
                same((A / name).read_bytes(), noise(700 * KIB, name))
            return files
        """);
  }

  @AfterEach
  void endProgram() {
    program.close();
  }

  @Test
  void copiesDamagedUnderARunningMountAreFetchedAgain() {
    program.run(
        """
        for name, damage in cached("running-").items():
            damage(copy_of(noise(700 * KIB, name)))
            same(from_disk(A / name), noise(700 * KIB, name))
        """);
  }

  @Test
  void copiesDamagedBetweenMountsAreFetchedAgain() {
    program.run("files = cached('stopped-')");
    site.a().unmount();
    program.run("for name, damage in files.items(): damage(copy_of(noise(700 * KIB, name)))");
    site.a().start();
    program.run("for name in files: same((A / name).read_bytes(), noise(700 * KIB, name))");
  }

  @Test
  void damageToACopyIsNotPublishedWithAnEdit() {
    program.run(
        """
        for name, damage in cached("edited-").items():
            old = noise(700 * KIB, name)
            damage(copy_of(old))
            with open(A / name, "r+b") as file:
                os.pwrite(file.fileno(), b"edit", 350 * KIB + 10)
            for root in (E, A):
                same(from_disk(root / name), old[: 350 * KIB + 10] + b"edit" + old[350 * KIB + 14 :])
        """);
  }

  @Test
  void aDamagedIndexCostsNoUnsentWork() {
    program.run(
        """
        files = cached("indexed-")
        unsent = os.open(A / "unsent", O_WRONLY | O_CREAT)
        os.write(unsent, noise(300 * KIB))
        """);
    for (String damage : List.of("flip", "blank", "os.unlink")) {
      site.a().kill();
      program.run(damage + "(CACHE / 'index')");
      program.run("if (CACHE / 'names').exists(): " + damage + "(CACHE / 'names')");
      site.a().start();
      program.run("for name in files: same((A / name).read_bytes(), noise(700 * KIB, name))");
    }
    List<Kept> kept = site.kept("unsent");
    assertThat(kept).hasSize(1);
    site.restore(kept.get(0));
    program.run("same((L / 'restored').read_bytes(), noise(300 * KIB))");
  }
}
