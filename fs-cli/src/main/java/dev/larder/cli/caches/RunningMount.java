package dev.larder.cli.caches;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.KeptReport;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.control.PendingReport;
import dev.larder.cli.control.Problem;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.Terminal;
import dev.larder.proxy.MountTable;
import java.io.IOException;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;

/** Asks a mount's process. */
public record RunningMount(MountTable.Entry mount, ControlClient control) implements WorkSource {
  @Override
  public Path place() {
    return mount.mountPoint();
  }

  @Override
  public Optional<Path> mounted() {
    return Optional.of(Mounts.origin(mount));
  }

  @Override
  public String arguments() {
    return Terminal.quoted(place());
  }

  @Override
  public List<PendingReport> pending() throws IOException {
    // A mount that is older than write-back does not know the request.
    return control.status().writeBack().pendingChanges() == 0
        ? List.of()
        : List.of(control.call(Operation.LIST_PENDING, PendingReport[].class));
  }

  @Override
  public List<KeptReport> kept() throws IOException {
    return List.of(control.call(Operation.LIST_KEPT, KeptReport[].class));
  }

  @Override
  public Optional<String> gap() throws IOException {
    StatusReport status = control.status();
    Problem problem = status.problem();
    return status.connected()
        ? Optional.empty()
        : Optional.of(
            problem != null && problem.isRefusal() ? problem.message() : "it is unreachable");
  }

  @Override
  public String pathOf(String id) throws IOException {
    return NativeText.decode(
        control.call(Operation.LOCATE_KEPT, NativeText.bytes(id), byte[].class));
  }

  @Override
  public void read(String id, Path file, FileChannel open) throws IOException {
    control.readKept(NativeText.bytes(id), Channels.newOutputStream(open));
  }

  @Override
  public void discard(String id) throws IOException {
    control.call(Operation.DISCARD_KEPT, NativeText.bytes(id), String.class);
  }

  @Override
  public void close() {}
}
