package dev.larder.cli.command;

import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.ssh.SshAddress;
import dev.larder.cli.ssh.SshCommand;
import dev.larder.cli.ssh.SshfsOptions;
import java.nio.file.Files;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** The flag of the commands that can reach a host over ssh. */
final class SshFlags {
  @Option(
      names = "--ssh-command",
      paramLabel = "CMD",
      description = "Run these shell words in place of ssh, such as 'ssh -p 2222'.")
  @Nullable String program;

  /** Refuses what does not suit the kind of server. {@code address} is null for TCP. */
  void requireSuitable(@Nullable SshAddress address, SshfsOptions options, @Nullable Path keyFile) {
    if (address == null) {
      options.requireNoneForSsh();
    }
    if (address == null && program != null) {
      throw new Failure(
          ExitCode.USAGE,
          "--ssh-command is for an address of the form [USER@]HOST:PATH; leave it out, or write HOST:./7733 for a directory whose name is a number");
    }
    if (program != null && program.isBlank()) {
      throw new Failure(ExitCode.USAGE, "--ssh-command is empty; check the variable that holds it");
    }
    // The systemd unit names a key file, whether there is one or not.
    if (address != null && keyFile != null && Files.exists(keyFile)) {
      throw new Failure(
          ExitCode.USAGE,
          "over ssh no key of Larder's is used; leave --key-file out, and name an ssh key with -o IdentityFile=FILE");
    }
  }

  SshCommand command(SshfsOptions options, @Nullable Path mountPoint) {
    // The user's own words may name files from here. In the mount, ssh would wait for itself.
    Path here = UserPaths.workingDirectory();
    boolean stays = program != null && (mountPoint == null || !here.startsWith(mountPoint));
    SshCommand command =
        new SshCommand(
            program != null ? program : SshCommand.USUAL_PROGRAM,
            options.forSsh(),
            stays ? here : Path.of("/"));
    return mountPoint == null ? command : command.outside(mountPoint);
  }
}
