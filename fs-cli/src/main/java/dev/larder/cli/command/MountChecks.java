package dev.larder.cli.command;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.ssh.Source;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.SetupException;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** What {@code larder doctor} finds out about running mounts, whose key it cannot see otherwise. */
final class MountChecks {
  /** A mount that is not well. {@code code} is OK if it may mend by itself. */
  record Finding(ExitCode code, String text) {}

  private MountChecks() {}

  /** Looks at the user's mounts of these servers, or at all of them if none is named. */
  static List<Finding> run(List<Endpoint> servers) {
    Map<String, String> sources = MountTable.sourcesByDevice();
    List<Finding> findings = new ArrayList<>();
    for (MountTable.Entry mount : Mounts.distinct()) {
      String source = sources.get(mount.device());
      if (source != null && (servers.isEmpty() || namesAnyOf(source, servers))) {
        examine(mount).ifPresent(findings::add);
      }
    }
    return findings;
  }

  private static Optional<Finding> examine(MountTable.Entry mount) {
    try {
      return Optional.ofNullable(new ControlClient(mount).status().problem())
          .map(
              problem ->
                  new Finding(
                      problem.isRefusal() ? problem.exitCode() : ExitCode.OK,
                      mount.mountPoint() + " is not connected: " + problem.message()));
    } catch (Failure | IOException e) {
      return Optional.of(new Finding(ExitCode.OK, Failure.of(e).line()));
    }
  }

  private static boolean namesAnyOf(String source, List<Endpoint> servers) {
    try {
      return Source.parse(source).servers().stream()
          .anyMatch(named -> servers.stream().anyMatch(server -> isSame(named, server)));
    } catch (SetupException noAddress) {
      return false;
    }
  }

  private static boolean isSame(Endpoint one, Endpoint other) {
    // An ssh address has no port, and is no host name.
    return one.equals(other)
        || (one.port() == other.port()
            && one.port() > 0
            && new InetSocketAddress(one.host(), 0).equals(new InetSocketAddress(other.host(), 0)));
  }
}
