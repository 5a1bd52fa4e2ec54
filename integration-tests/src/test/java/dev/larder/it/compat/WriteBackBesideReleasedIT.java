package dev.larder.it.compat;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Mount;
import dev.larder.it.harness.Relay;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Server;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Write-back together with a server or a mount of a released version. */
@ExtendWith(Release.class)
class WriteBackBesideReleasedIT {
  private static final Launch WRITE_BACK = Launch.with("--write-back");

  @RegisterExtension final Rig rig = new Rig();

  @ParameterizedTest(name = "write-back: {0}, server: {1}, reader: {2}")
  @CsvSource({"TODAY, TODAY, FIRST", "TODAY, SECOND, SECOND", "SECOND, TODAY, TODAY"})
  void anotherMountIsNeverStale(Build writer, Build serverBuild, Build reader) {
    Server server = rig.serve("server", serverBuild.launch());
    Relay link = rig.relay(server.port());
    Mount a =
        rig.mount("a", link.address(), server.keyFile(), WRITE_BACK.andLauncher(writer.launcher()));
    Program program =
        new Site(rig, server, link, a, rig.mount("b", server, reader.launch())).program();
    program.run(
        """
        (B / "d").mkdir()
        for name in ("edited", "gone"):
            (B / "d" / name).write_bytes(b"old")
        describe(B)
        os.chdir(B / "d")
        (A / "d/first").mkdir()
        (A / "d/edited").read_bytes()
        """);
    link.silence();
    program.run(
        """
        (A / "d/edited").write_bytes(b"newer")
        (A / "d/gone").unlink()
        os.close(os.open(A / "d/lock", O_WRONLY | O_CREAT | O_EXCL))
        same((E / "d/edited").read_bytes(), b"old")
        """);
    program.begin(
        """
        same(Path("edited").read_bytes(), b"newer")
        fails("EEXIST", os.open, "lock", O_WRONLY | O_CREAT | O_EXCL)
        same(names("."), ["edited", "first", "lock"])
        """);
    link.heal();
    assertThat(program.end()).isEqualTo("ok");
  }

  @Test
  void onTheFirstReleasesServerTheMountWorksAsUsualAndSaysSo() {
    Site.alone(rig, rig.serve("server", Build.FIRST.launch()), WRITE_BACK)
        .program()
        .run(
            """
            (A / "d").mkdir()
            (A / "d/f").write_bytes(b"at once")
            same((E / "d/f").read_bytes(), b"at once")
            state = status(A)["write_back"]
            assert not state["active"] and "too old" in state["reason"], state
            """);
  }
}
