package dev.larder.it.faults;

import static dev.larder.it.faults.Site.soon;
import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.nio.file.Files;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Files that the server has not heard of, on a slow link or one that loses the reply. */
class DeferredFilesIT {
  private static final String DEFER_ONE =
      """
      (A / name).mkdir()
      fd = os.open(A / name / "f", O_WRONLY | O_CREAT | O_EXCL)
      os.write(fd, b"mine")
      same(names(E / name), [])
      """;

  @RegisterExtension static final Rig RIG = new Rig();
  private static Site site;
  private final Program program = site.program();

  @BeforeAll
  static void start() {
    site = Site.of(RIG, RIG.serve("server"), Launch.with("--timeout", "4s"));
  }

  @AfterEach
  void end() {
    heal();
    program.close();
  }

  @Test
  void aRecallSendsManyAtOnce() {
    deferMany("recalled");
    program.begin("same(len(names(B / name)), 40)");
    requireManyBeforeAnyReply("recalled");
    assertThat(program.end()).isEqualTo("ok");
  }

  @Test
  void aNewLinkSendsManyAtOnce() {
    deferMany("reclaimed");
    site.link().cut();
    requireManyBeforeAnyReply("reclaimed");
    program.run("same(len(names(B / name)), 40)");
  }

  @Test
  void aFileDoesNotCollideWithItselfAfterALostReply() {
    loseTheReplyTo("collides", "os.fsync(os.open(A / name, O_RDONLY))");
    heal();
    program.run("os.close(fd); everywhere(f'{name}/f', b'mine')");
  }

  @Test
  void whatAnotherMountWroteMeanwhileIsKeptAsAConflict() {
    loseTheReplyTo("written", "os.fsync(os.open(A / name, O_RDONLY))");
    program.run("(E / name / 'f').write_text('theirs, and longer')");
    heal();
    program.run(
        """
        os.close(fd)
        everywhere(f"{name}/f", b"mine")
        same([item["size"] for item in conflicts(A / name / "f")], [18])
        """);
  }

  @Test
  void aFileThatMayHaveBeenMadeIsNotJustForgotten() {
    loseTheReplyTo("made", "os.fsync(os.open(A / name, O_RDONLY))");
    program.fails("EHOSTDOWN", "os.unlink(A / name / 'f')");
    heal();
    program.run("os.unlink(A / name / 'f'); os.close(fd); same(names(E / name), [])");
  }

  @Test
  void aFileThatMayHaveBeenPublishedIsNotJustForgotten() {
    loseTheReplyTo("published", "os.fsync(fd)");
    heal();
    program.run("os.unlink(A / name / 'f'); os.close(fd); same(names(E / name), [])");
  }

  private void deferMany(String name) {
    program.run(
        "name = '%s'\n".formatted(name)
            + """
            (A / name).mkdir()
            files = [os.open(A / name / str(number), O_WRONLY | O_CREAT) for number in range(40)]
            same(names(E / name), [])
            """);
    holdRepliesOnceAFileIsIn(name);
  }

  private void requireManyBeforeAnyReply(String name) {
    soon().until(() -> countIn(name) >= 20);
    site.link().heal();
  }

  private static void holdRepliesOnceAFileIsIn(String name) {
    site.link().holdRepliesWhen(() -> countIn(name) > 0);
  }

  private static int countIn(String name) {
    return requireNonNull(site.server().export().resolve(name).toFile().list()).length;
  }

  private void loseTheReplyTo(String name, String call) {
    program.run("name = '%s'\n".formatted(name) + DEFER_ONE);
    holdRepliesOnceAFileIsIn(name);
    program.begin(call);
    soon().until(() -> Files.exists(site.server().export().resolve(name + "/f")));
    site.link().refuse();
    assertThat(program.end()).isEqualTo("EHOSTDOWN");
  }

  private void heal() {
    site.link().heal();
    program.run("eventually(lambda: outcome(os.utime, A), 'ok')");
  }
}
