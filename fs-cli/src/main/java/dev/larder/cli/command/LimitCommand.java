package dev.larder.cli.command;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.cli.control.ControlClient;
import dev.larder.cli.control.Mounts;
import dev.larder.cli.control.Operation;
import dev.larder.cli.input.Rates;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.Terminal;
import dev.larder.proxy.remote.BandwidthLimit;
import java.io.IOException;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

@Command(
    name = "limit",
    description = {
      "Show or change a running mount's bandwidth limit.",
      "A change applies at once, also to transfers under way, and lasts until the mount ends."
    })
final class LimitCommand extends Subcommand {
  @Parameters(index = "0", paramLabel = "DIR", description = "Any path inside a mount.")
  String directory = "";

  @Parameters(
      index = "1",
      arity = "0..1",
      paramLabel = "UP[:DOWN]",
      description = "Bytes a second, as for --bandwidth-limit: 1M, 500K:2M, 500K:off or off.")
  @Nullable BandwidthLimit limit;

  @Override
  int run() throws IOException {
    ControlClient control = new ControlClient(Mounts.around(UserPaths.absolute(directory)));
    String rates = limit == null ? "" : limit.up() + ":" + limit.down();
    Terminal.OUT.println(
        Rates.format(control.call(Operation.LIMIT, rates.getBytes(UTF_8), BandwidthLimit.class)));
    return 0;
  }
}
