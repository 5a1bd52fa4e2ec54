package dev.larder.it.writeback;

import dev.larder.it.faults.Program;
import dev.larder.it.faults.Site;
import dev.larder.it.harness.Launch;
import dev.larder.it.harness.Rig;
import java.time.Duration;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Autosaves that cross a formatter's edits on the link. */
class FormatterIT {
  @RegisterExtension static final Rig RIG = new Rig();

  private static Site site;
  private static Program program;

  @BeforeAll
  static void start() {
    Launch server = Launch.DEFAULT.andLease(Duration.ofSeconds(60));
    site = Site.of(RIG, RIG.serve("server", server), Launch.with("--write-back"));
    program = site.program();
    program.run(
        """
        import threading
        def send(): fd = os.open(A, O_RDONLY); os.fsync(fd); os.close(fd)
        def begin_save(way, name, text):
            file = open(A / (name if way == "in place" else name + ".tmp"), "wb", 0)
            file.write(text)
            if way == "in place":
                return file.close
            file.close(); send()
            return lambda: os.rename(file.name, A / name)
        def files(name): return {it.name: it.read_bytes() for it in E.glob(name + "*") if it.suffix != ".tmp"}
        """);
  }

  @ParameterizedTest
  @ValueSource(strings = {"in place", "by rename"})
  void aFormatterThatChangesNothingMakesNoConflict(String way) {
    program.run(
        """
        way = "%s"; name = "idle " + way
        begin_save(way, name, b"one")(); send()
        """
            .formatted(way));
    crossOnTheLink("b'one'");
  }

  @ParameterizedTest
  @ValueSource(strings = {"in place", "by rename"})
  void theLastSaveWinsOverAFormatterThatAnswersEach(String way) {
    program.run(
        """
        way = "%s"; name = "busy " + way
        for text in (b"one", b"two", b"three"):
            begin_save(way, name, text)(); send()
            (E / name).write_bytes(text.upper())
            eventually((A / name).read_bytes, text.upper())
        run("larder", "sync", A)
        """
            .formatted(way));
    crossOnTheLink("b'formatted again'");
  }

  /** The mount saves without having heard that the host has written this. */
  private static void crossOnTheLink(String theirs) {
    program.run("end_save = begin_save(way, name, b'last')");
    site.link().holdRepliesWhen(() -> true);
    try {
      program.run(
          """
          (E / name).write_bytes(%s)
          saving = threading.Thread(target=end_save); saving.start()
          eventually(lambda: b"last" in files(name).values(), True, 30)
          """
              .formatted(theirs));
    } finally {
      site.link().heal();
    }
    program.run("saving.join(); send(); same(files(name), {name: b'last'})");
  }
}
