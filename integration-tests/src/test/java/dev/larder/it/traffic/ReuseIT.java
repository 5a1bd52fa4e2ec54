package dev.larder.it.traffic;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import java.util.EnumMap;
import java.util.Map;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Content that the other side has already does not travel, whatever its name and place. */
class ReuseIT {
  enum Mode {
    DEFAULT,
    WRITE_BACK
  }

  private record Side(Mount mount, Relay link, Program program) {}

  @RegisterExtension static final Rig RIG = new Rig();

  private static final Map<Mode, Side> SIDES = new EnumMap<>(Mode.class);
  private static int cases;

  @BeforeAll
  static void start() {
    Server server = RIG.serve("server");
    for (Mode mode : Mode.values()) {
      Relay link = RIG.relay(server.port());
      Launch launch = mode == Mode.DEFAULT ? Launch.DEFAULT : Launch.with("--write-back");
      Mount mount = RIG.mount(mode.name(), link.address(), server.keyFile(), launch);
      Program program = new Site(RIG, server, link, mount, mount).program();
      program.run(
          """
          def settle():
              closes_done(A)
              directory = os.open(A, os.O_RDONLY)
              os.fsync(directory)
              os.close(directory)
          def save(path, content):
              temporary = path.with_name("tmp8Kq2")
              temporary.write_bytes(content)
              temporary.rename(path)
          def arrived(path):
              facts = lambda file: (file.stat().st_size, file.stat().st_mtime_ns)
              eventually(lambda: (a / path).exists() and facts(a / path), facts(e / path), 30)
          """);
      SIDES.put(mode, new Side(mount, link, program));
    }
  }

  /**
   * Runs three snippets in a new directory, which is {@code a} on the mount and {@code e} in the
   * export, and returns the cost of the second. {@code old} is random, and {@code e/"f"} has it.
   */
  private static Cost cost(Mode mode, int mebibytes, String before, String action, String check)
      throws Exception {
    Side side = requireNonNull(SIDES.get(mode));
    side.program.run(
        """
        case = %d
        a, e, l = A / str(case), Path(str(E)) / str(case), L / str(case)
        old = noise(%d * MIB + 12345, case)
        l.mkdir(); e.mkdir(); (e / "f").write_bytes(old)
        arrived("f")
        %s
        settle()
        """
            .formatted(++cases, mebibytes, before));
    Cost cost = Cost.of(side.mount, side.link, () -> side.program.run(action + "\nsettle()"));
    side.program.run(check + "\nrun('rm', '-r', a, l); settle()");

    return cost;
  }

  @ParameterizedTest
  @EnumSource
  void copiesAndSavesMoveAlmostNothing(Mode mode) throws Exception {
    assertCopiesAndSaves(mode, 64);
  }

  @Tag("long")
  @ParameterizedTest
  @EnumSource
  void norDoTheyForSmallerFiles(Mode mode) throws Exception {
    assertCopiesAndSaves(mode, 6);
  }

  private static void assertCopiesAndSaves(Mode mode, int size) throws Exception {
    String cache = "same((a / 'f').read_bytes(), old)";
    String copy = "run('cp', a / 'f', a / 'g')";
    String copied = "same((e / 'g').read_bytes(), old); same((a / 'g').read_bytes(), old)";
    assertThat(cost(mode, size, cache, copy, copied).bytes()).as("cp").isLessThan(500_000);
    assertThat(cost(mode, size, "", copy, copied).bytes()).as("uncached cp").isLessThan(500_000);

    String saved = "same((e / 'f').read_bytes(), b'!' + old)";
    assertThat(cost(mode, size, cache, "save(a / 'f', b'!' + old)", saved).bytes())
        .as("a save")
        .isLessThan(1_500_000);

    String read = "same((a / 'f').read_bytes(), b'!' + old)";
    assertThat(
            cost(mode, size, cache + "; save(e / 'f', b'!' + old); arrived('f')", read, "").bytes())
        .as("the host's save")
        .isLessThan(1_500_000);

    String hostCopies = cache + "; (e / 'g').write_bytes(old); arrived('g')";
    assertThat(cost(mode, size, hostCopies, "same((a / 'g').read_bytes(), old)", "").bytes())
        .as("the host's copy")
        .isLessThan(1_500_000);
  }

  @ParameterizedTest
  @EnumSource
  void partsMayBeCutOutMovedAndAdded(Mode mode) throws Exception {
    String edit =
        "new = old[5_000_001:7_000_000] + noise(100_000, -case - 999) + old[77:1_500_000] + old[2_600_000:4_000_000]";
    Cost up = cost(mode, 8, edit, "save(a / 'f', new)", "same((e / 'f').read_bytes(), new)");
    assertThat(up.bytes()).isBetween(100_000L, 500_000L);

    // Blocks are looked for in the order of the answers, so each jump may cost a stride of samples.
    String host = edit + "; (a / 'f').read_bytes(); save(e / 'f', new); arrived('f')";
    assertThat(cost(mode, 8, host, "same((a / 'f').read_bytes(), new)", "").bytes())
        .isBetween(100_000L, 1_500_000L);
  }

  @ParameterizedTest
  @EnumSource
  void rsyncSendsOnlyWhatDiffersFromAFileThatTheMountHasNeverRead(Mode mode) throws Exception {
    String edit =
        "new = b'+'.join(old[at:at + MIB] for at in range(0, len(old), MIB)); (l / 'f').write_bytes(new)";
    Cost cost =
        cost(mode, 6, edit, "run('rsync', l / 'f', a / 'f')", "same((e / 'f').read_bytes(), new)");
    assertThat(cost.bytes()).isLessThan(400_000);
  }

  @ParameterizedTest
  @EnumSource
  void anArchiveIsMadeOfTheFilesThatItHolds(Mode mode) throws Exception {
    String members =
        """
        (a / "in").mkdir(); (a / "out").mkdir()
        for n in range(20): (a / "in" / str(n)).write_bytes(noise(300_000 + n, 1000 * case + n))
        """;
    Cost cost =
        cost(
            mode,
            0,
            members,
            "run('tar', '-C', a, '-cf', a / 'out/all.tar', 'in')",
            "run('tar', '-C', l, '-xf', e / 'out/all.tar'); run('diff', '-r', l / 'in', e / 'in')");
    assertThat(cost.bytes()).isLessThan(1_500_000);
  }

  @ParameterizedTest
  @EnumSource
  void aFileMayBeRewrittenInPlaceWithItsContentMoved(Mode mode) throws Exception {
    String cache = "(a / 'f').read_bytes()";
    Cost up =
        cost(
            mode,
            6,
            cache,
            "(a / 'f').write_bytes(b'!' + old)",
            "same((e / 'f').read_bytes(), b'!' + old)");
    assertThat(up.bytes()).isLessThan(400_000);

    String host = cache + "; (e / 'f').write_bytes(b'!' + old); arrived('f')";
    assertThat(cost(mode, 12, host, "same((a / 'f').read_bytes(), b'!' + old)", "").bytes())
        .isLessThan(4_000_000);
  }

  @Test
  void newContentIsHardlyDescribedAndASmallFileNotAtAll() throws Exception {
    String written = "same((e / 'g').read_bytes(), new)";
    String write = "(a / 'g').write_bytes(new)";
    Cost large = cost(Mode.DEFAULT, 2, "new = noise(16 * MIB, -1)", write, written);
    assertThat(large.requests()).isLessThanOrEqualTo(16 + 4 + 6);
    assertThat(large.bytes()).isLessThan((16 << 20) * 101L / 100);

    Cost small = cost(Mode.DEFAULT, 2, "new = old[:900_000]", write, written);
    assertThat(small.bytes()).isGreaterThan(900_000);
  }

  @ParameterizedTest
  @EnumSource
  void aCopyKeepsHolesAndMayGoAnywhere(Mode mode) throws Exception {
    String sparse =
        """
        with open(e / "sparse", "wb") as file:
            file.write(old); file.seek(40 * MIB); file.write(old); file.truncate(60 * MIB)
        arrived("sparse")
        (a / "g").write_bytes(b"x" * 3 * MIB)
        expected = b"x" * 1001 + (e / "sparse").read_bytes()[7:]
        """;
    String copy =
        """
        with open(a / "sparse", "rb") as source, open(a / "g", "r+b") as target:
            same(os.copy_file_range(source.fileno(), target.fileno(), 1 << 40, 7, 1001), 60 * MIB - 7)
        """;
    String check =
        """
        same((e / "g").read_bytes(), expected); same((a / "g").read_bytes(), expected)
        assert (e / "g").stat().st_blocks * 512 < 14 * MIB
        """;
    assertThat(cost(mode, 6, sparse, copy, check).bytes()).isLessThan(2_000_000);
  }

  @ParameterizedTest
  @EnumSource
  void aCopyCanBeReadAndChangedBeforeItIsClosedAndIsPublishedOnlyThen(Mode mode) throws Exception {
    String copy =
        """
        with open(a / "f", "rb") as source, open(a / "g", "r+b", buffering=0) as target:
            same(os.copy_file_range(source.fileno(), target.fileno(), len(old)), len(old))
            os.pwrite(target.fileno(), b"edit", 3_000_000)
            new = old[:3_000_000] + b"edit" + old[3_000_004:4_000_000]
            same(os.pread(target.fileno(), 200_000, 2_900_000), new[2_900_000:3_100_000])
            target.truncate(len(new))
            same((e / "g").read_bytes(), b"before")
        """;
    String check = "same((e / 'g').read_bytes(), new); same((a / 'g').read_bytes(), new)";
    assertThat(cost(mode, 6, "(a / 'g').write_bytes(b'before')", copy, check).bytes())
        .isLessThan(3_000_000);
  }
}
