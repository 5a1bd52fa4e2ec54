package dev.larder.cli.command;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import picocli.CommandLine;
import picocli.CommandLine.Model.OptionSpec;

class DocumentationTest {
  @Test
  void theCommandsPageHasEveryCommandAndFlag() throws IOException {
    check(Larder.commandLine(), Files.readString(Path.of("../docs/commands.md")));
  }

  private static void check(CommandLine command, String page) {
    assertThat(page).contains(command.getCommandSpec().qualifiedName());
    for (OptionSpec option : command.getCommandSpec().options()) {
      assertThat(page).contains(option.longestName());
    }
    command.getSubcommands().values().forEach(child -> check(child, page));
  }
}
