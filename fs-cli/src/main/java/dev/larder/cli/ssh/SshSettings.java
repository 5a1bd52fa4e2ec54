package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.Threads;
import java.io.File;
import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/** What the user's OpenSSH knows of an address. Asking it makes no connection. */
final class SshSettings {
  private static final long ANSWER_MILLIS = 3000;

  private final SshAddress address;
  private final SshCommand command;
  private final Map<String, String> values = new HashMap<>();

  SshSettings(SshAddress address, SshCommand command) {
    this.address = address;
    this.command = command;
    ask(List.of("-G"))
        .orElse("")
        .lines()
        .map(line -> line.split(" ", 2))
        .filter(pair -> pair.length == 2)
        .forEach(pair -> values.putIfAbsent(pair[0], pair[1]));
  }

  /** Names the machine that sees this one's connections, whatever the alias and the account. */
  String firstHop() {
    if (!values.containsKey("hostname")) {
      return command.program() + " " + address.login();
    }
    return values.getOrDefault("proxyjump", values.get("hostname") + ":" + values.get("port"));
  }

  /** Names the process, if one runs, through which the user's sessions share a connection. */
  Optional<String> master() {
    return values.containsKey("controlpath") ? ask(List.of("-O", "check")) : Optional.empty();
  }

  /** All that ssh prints, if it succeeds in time. */
  private Optional<String> ask(List<String> question) {
    if (!command.isOpenSsh()) {
      return Optional.empty();
    }
    Process ssh;
    try {
      ssh =
          command
              .builder(address, question)
              .redirectInput(new File("/dev/null"))
              .redirectErrorStream(true)
              .start();
    } catch (IOException reportedByTheLogin) {
      return Optional.empty();
    }
    Optional<String> answer =
        CompletableFuture.supplyAsync(() -> outputOf(ssh), task -> Threads.start("ssh-ask", task))
            .completeOnTimeout(Optional.empty(), ANSWER_MILLIS, TimeUnit.MILLISECONDS)
            .join();
    ssh.toHandle().destroyForcibly();
    return answer;
  }

  private static Optional<String> outputOf(Process ssh) {
    try {
      String output = new String(ssh.getInputStream().readAllBytes(), UTF_8);
      return ssh.onExit().join().exitValue() == 0 ? Optional.of(output) : Optional.empty();
    } catch (IOException e) {
      return Optional.empty();
    }
  }
}
