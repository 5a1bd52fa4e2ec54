package dev.larder.cli.serving;

import static java.util.Objects.requireNonNullElse;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.ServerNote;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.Terminal;
import dev.larder.server.session.Visitors;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Who is connected to a server. The components are fields of {@code larder status --json}. */
public record ServerReport(String export, long pid, List<Client> mounts) {
  /** {@code from} is an address, or "ssh". */
  public record Client(String key, String from, String directory, boolean readOnly, String since) {}

  /** This user's servers that run on this machine, the one behind their ssh logins included. */
  public static List<ServerReport> all() {
    List<ServerReport> reports = new ArrayList<>();
    for (ServerNote note : ServerNote.all()) {
      if (note.isRunning()) {
        reports.add(of(note.export(), note.stateDirectory(), note.pid()));
      }
    }
    Path states = UserPaths.home().resolve(".larder/servers");
    if (requireNonNullElse(states.toFile().list(), new String[0]).length > 0) {
      Path real = UserPaths.resolved(states);
      ProcessHandle.allProcesses()
          .forEach(
              process ->
                  stateOfSshServer(process, real)
                      .ifPresent(state -> reports.add(of(Path.of("/"), state, process.pid()))));
    }
    return reports;
  }

  /** The server that {@code larder serve} runs for this directory. */
  public static Optional<ServerReport> ofExport(Path export) {
    return ServerNote.of(export)
        .filter(ServerNote::isRunning)
        .map(note -> of(note.export(), note.stateDirectory(), note.pid()));
  }

  private static Optional<Path> stateOfSshServer(ProcessHandle process, Path states) {
    try {
      return Optional.of(Files.readSymbolicLink(Path.of("/proc/" + process.pid() + "/cwd")))
          .filter(directory -> directory.startsWith(states))
          .filter(unused -> process.info().commandLine().orElse("").contains(".jar ssh-server "));
    } catch (IOException goneOrAnothers) {
      return Optional.empty();
    }
  }

  private static ServerReport of(Path export, Path state, long pid) {
    return new ServerReport(
        export.toString(),
        pid,
        Visitors.of(state, pid).stream()
            .map(
                each ->
                    new Client(
                        each.key(),
                        each.from().replaceFirst("^(at|over) ", ""),
                        "/" + NativeText.decode(each.directory().bytes()),
                        each.readOnly(),
                        Instant.EPOCH
                            .plusNanos(each.since())
                            .truncatedTo(ChronoUnit.SECONDS)
                            .toString()))
            .toList());
  }

  /** For people. */
  public List<String> lines() {
    List<String> lines = new ArrayList<>();
    lines.add(
        "Serving "
            + export
            + " (process "
            + pid
            + ") to "
            + Terminal.count(mounts.size(), "mount"));
    for (Client each : mounts) {
      lines.add(
          String.format(
              "  %s from %s, since %s: %s%s",
              each.key,
              each.from,
              each.since,
              each.directory,
              each.readOnly ? " (read-only)" : ""));
    }
    return lines;
  }
}
