package dev.larder.cli.dist;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.cli.command.Larder;
import dev.larder.cli.output.ExitCode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Comparator;
import picocli.AutoComplete;
import picocli.CommandLine;
import picocli.CommandLine.Help;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.Model.PositionalParamSpec;

/** Writes the manual pages and the shell completion from the commands' own definitions. */
public final class Manuals {
  private final CommandSpec command;
  private final StringBuilder page = new StringBuilder();

  private Manuals(CommandSpec command) {
    this.command = command;
  }

  /** The one argument is the {@code share} directory to fill. */
  public static void main(String[] arguments) throws IOException {
    Path share = Path.of(arguments[0]);
    CommandLine root = Larder.commandLine();
    writePages(root.getCommandSpec(), Files.createDirectories(share.resolve("man/man1")));
    Path completions = Files.createDirectories(share.resolve("bash-completion/completions"));
    Files.writeString(completions.resolve("larder"), AutoComplete.bash("larder", root), UTF_8);
  }

  private static void writePages(CommandSpec command, Path directory) throws IOException {
    Files.writeString(
        directory.resolve(command.qualifiedName("-") + ".1"), new Manuals(command).render(), UTF_8);
    for (CommandLine child : command.subcommands().values()) {
      writePages(child.getCommandSpec(), directory);
    }
  }

  private String render() {
    String name = command.qualifiedName("-");
    request(
        ".TH " + escaped(name) + " 1 \"\" \"Larder " + Larder.version() + "\" \"Larder Manual\"");
    request(".SH NAME");
    text(name + " - " + summary(command));
    request(".SH SYNOPSIS");
    request(".nf");
    new Help(command, Help.defaultColorScheme(Help.Ansi.OFF))
        .synopsis(0)
        .lines()
        .forEach(line -> text(line.strip()));
    request(".fi");
    request(".SH DESCRIPTION");
    Arrays.stream(command.usageMessage().description()).forEach(this::text);
    if (!command.subcommands().isEmpty()) {
      request(".SH COMMANDS");
      for (CommandLine child : command.subcommands().values()) {
        item(child.getCommandSpec().qualifiedName("-") + "(1)", summary(child.getCommandSpec()));
      }
    }
    request(".SH OPTIONS");
    for (PositionalParamSpec operand : command.positionalParameters()) {
      item(operand.paramLabel(), operand.description());
    }
    command.options().stream()
        .sorted(Comparator.comparingInt(OptionSpec::order))
        .forEach(this::option);
    request(".SH EXIT STATUS");
    for (ExitCode code : ExitCode.values()) {
      item(Integer.toString(code.number()), code.meaning());
    }
    request(".SH SEE ALSO");
    text(
        (command.parent() == null ? "" : "larder(1), ") + "mount.larder(8), /usr/share/doc/larder");
    return page.toString();
  }

  private void option(OptionSpec option) {
    String value = option.arity().min() > 0 ? " " + option.paramLabel() : "";
    item(String.join(", ", option.names()) + value, option.description());
  }

  private void item(String tag, String... description) {
    request(".TP");
    request("\\fB" + escaped(tag) + "\\fR");
    Arrays.stream(description).forEach(this::text);
  }

  private void request(String line) {
    page.append(line).append('\n');
  }

  /** A line that starts with a dot or a quote would be taken for a request. */
  private void text(String line) {
    request((line.startsWith(".") || line.startsWith("'") ? "\\&" : "") + escaped(line));
  }

  private static String summary(CommandSpec command) {
    return command.usageMessage().description()[0];
  }

  private static String escaped(String text) {
    return text.replace("\\", "\\e").replace("-", "\\-").replace("~", "\\(ti");
  }
}
