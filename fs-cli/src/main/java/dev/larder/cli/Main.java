package dev.larder.cli;

import dev.larder.cli.command.Larder;
import dev.larder.cli.command.SshServer;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.ssh.Relay;

/** Starts the {@code larder} command. It loads as little as it can before it knows the job. */
public final class Main {
  private Main() {}

  public static void main(String[] decoded) {
    String[] arguments = NativeText.arguments(decoded);
    // What a mount over ssh runs on the host.
    if (arguments.length == 3 && arguments[0].equals("ssh-relay")) {
      System.exit(Relay.run(arguments[1], arguments[2]));
    } else if (arguments.length == 2 && arguments[0].equals("ssh-server")) {
      System.exit(SshServer.run(arguments[1]));
    }
    System.exit(
        Background.isWantedFor(arguments) ? Background.start(arguments) : Larder.run(arguments));
  }
}
