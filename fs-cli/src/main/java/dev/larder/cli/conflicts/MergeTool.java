package dev.larder.cli.conflicts;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.text.Merge;
import dev.larder.protocol.Name;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** The user's program for overlapping changes. {@code command} is their own shell text. */
public record MergeTool(String command) {
  public static Optional<MergeTool> fromEnvironment() {
    return Optional.ofNullable(NativeText.variable("MERGETOOL"))
        .filter(text -> !text.isBlank())
        .map(MergeTool::new);
  }

  /** Returns the file with the user's merge. It starts as {@code marked}. */
  Path run(
      Scratch scratch, Name name, byte[] mine, byte @Nullable [] base, byte[] theirs, byte[] marked)
      throws IOException {
    // The names and the order are those of git's tools.
    Map<String, Path> files = new LinkedHashMap<>();
    files.put("LOCAL", Files.write(scratch.file("mine", name), mine));
    files.put("BASE", Files.write(scratch.file("base", name), base == null ? new byte[0] : base));
    files.put("REMOTE", Files.write(scratch.file("theirs", name), theirs));
    Path merged = Files.write(scratch.file("merged", name), marked);
    files.put("MERGED", merged);
    boolean namesFiles = command.contains("$MERGED") || command.contains("${MERGED");
    String script =
        namesFiles ? command : command.strip() + " \"$LOCAL\" \"$BASE\" \"$REMOTE\" \"$MERGED\"";
    ProcessBuilder tool =
        new ProcessBuilder("/bin/sh", "-c", NativeText.forProcess(script)).inheritIO();
    files.forEach(
        (variable, file) ->
            tool.environment().put(variable, NativeText.forProcess(NativeText.text(file))));
    int exitCode = tool.start().onExit().join().exitValue();
    byte[] result = Files.readAllBytes(merged);
    if (exitCode == 0 && !Merge.hasMarkers(result)) {
      return merged;
    }
    boolean hasWork = !Arrays.equals(result, marked);
    if (hasWork) {
      scratch.keep();
    }
    throw new Failure(
        ExitCode.FAILED,
        (exitCode == 0 ? "MERGETOOL left markers" : "MERGETOOL exited with " + exitCode)
            + ", so nothing was changed"
            + (hasWork ? "; what it wrote is in " + NativeText.text(merged) : ""));
  }
}
