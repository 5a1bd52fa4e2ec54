package dev.larder.it.bench;

import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import java.util.stream.Stream;

/** How often a mount is behind its host just after {@code ssh host COMMAND} has returned. */
final class HostWorkload {
  static final List<Contender> CONTENDERS =
      List.of(Contender.LARDER, Contender.WRITE_BACK, Contender.SSHFS);

  /** Prints how many of 20 files read old, were absent, and lost the host's line to sed. */
  private static final String TRIALS =
      """
      cd "$DIR/$NAME"
      host() { $SSH "cd '$EXPORT/$NAME'; $1" 2> /dev/null; }
      old=0 absent=0 lost=0
      for n in {1..20}; do
        cat rewritten edited > /dev/null; ls > /dev/null
        host "echo version $n > rewritten"
        [[ $(< rewritten) == "version $n" ]] || old=$((old + 1))
        host "echo $n > new$n"
        [[ -e new$n ]] || absent=$((absent + 1))
        host "echo $NAME line $n. >> edited"
        sed -i "1s/.*/turn $n/" edited
        sync .
        grep -rqs "$NAME line $n\\." "$EXPORT/$NAME" $(find "$HOST_HOME" -name conflicts) ||
          lost=$((lost + 1))
      done
      echo $old $absent $lost
      """;

  private HostWorkload() {}

  static void run(Trials trials) {
    measure(trials, "", Target.both(Target.under(2), Target.under(Contender.WRITE_BACK, 2)));
    measure(trials, ", `--validate always`", Target.zero(), "--validate", "always");
  }

  private static void measure(Trials trials, String mode, Target target, String... flags) {
    String start = "After `ssh host COMMAND`, 40 ms" + mode + ", of 20: ";
    List<Row> rows =
        List.of(
            trials.row(start + "the file reads old", Unit.COUNT, target),
            trials.row(start + "the new file is absent", Unit.COUNT, target),
            trials.row(start + "`sed -i` loses the host's line", Unit.COUNT, Target.zero()));
    trials.once(
        contender -> contender.isLarder() || flags.length == 0,
        (contender, run) -> {
          Testbed bed = trials.bed;
          String name = contender.toString() + flags.length;
          Files.createDirectory(bed.export.resolve(name));
          Files.writeString(bed.export.resolve(name + "/rewritten"), "start\n");
          Files.writeString(bed.export.resolve(name + "/edited"), "start\n");
          try (Client client = mount(bed, contender, flags)) {
            String[] counts =
                client
                    .shell
                    .with("NAME", name)
                    .with("SSH", bed.sshCommand(Link.FARTHER))
                    .ok("HOST_HOME=$($SSH 'echo $HOME' 2> /dev/null)\n" + TRIALS)
                    .split(" ", -1);
            for (int i = 0; i < rows.size(); i++) {
              rows.get(i).add(contender, Integer.parseInt(counts[i]));
            }
          }
        });
  }

  private static Client mount(Testbed bed, Contender contender, String... flags)
      throws IOException {
    if (!contender.isLarder()) {
      return bed.mount(contender, Link.FARTHER);
    }
    Stream<String> mode =
        contender == Contender.WRITE_BACK ? Stream.of("--write-back") : Stream.of();
    return bed.mountLarderOverSsh(
        Link.FARTHER, Stream.concat(mode, Stream.of(flags)).toArray(String[]::new));
  }
}
