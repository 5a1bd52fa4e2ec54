package dev.larder.cli.conflicts;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.Terminal;
import dev.larder.protocol.RemotePath;
import java.io.File;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Runs the command of {@code --on-conflict}. Its words and the path are only ever arguments. */
public final class ConflictHook {
  private static final Logger LOG = LoggerFactory.getLogger(ConflictHook.class);

  /** One that shows a dialog must not hold up the rest for long. */
  private static final long PATIENCE_SECONDS = 10;

  private static final Pattern PIECE =
      Pattern.compile(
          "(\\s+)|'([^']*)'|\"([^\"]*)\"|\\\\(.)|([^\\s'\"\\\\;&|<>$`]+)", Pattern.DOTALL);

  private final List<String> words;
  private final Executor turns =
      new ThreadPoolExecutor(
          0, 1, 1, TimeUnit.SECONDS, new LinkedBlockingQueue<>(), ConflictHook::daemon);

  private ConflictHook(List<String> words) {
    this.words = words;
  }

  private static Thread daemon(Runnable task) {
    Thread thread = new Thread(task, "on-conflict");
    thread.setDaemon(true);
    return thread;
  }

  /** Splits at spaces, apart from those in quotes or behind a backslash. */
  public static ConflictHook parse(String command) {
    List<String> words = new ArrayList<>();
    StringBuilder word = null;
    Matcher piece = PIECE.matcher(command + " ");
    for (; piece.regionStart() < piece.regionEnd(); piece.region(piece.end(), piece.regionEnd())) {
      if (!piece.lookingAt()) {
        throw new IllegalArgumentException(
            "it is a program with arguments, and no shell runs it; close its quotes, or write: sh -c '... \"$1\"' sh");
      } else if (piece.group(1) == null) {
        word = word == null ? new StringBuilder() : word;
        word.append(
            IntStream.rangeClosed(2, 5)
                .mapToObj(piece::group)
                .filter(Objects::nonNull)
                .findFirst()
                .orElseThrow());
      } else if (word != null) {
        words.add(word.toString());
        word = null;
      }
    }
    if (words.isEmpty() || words.get(0).isEmpty()) {
      throw new IllegalArgumentException("it names no program");
    } else if (words.get(0).contains("/")) {
      words.set(0, NativeText.text(UserPaths.absolute(words.get(0))));
    }
    return new ConflictHook(words);
  }

  List<String> words() {
    return words;
  }

  /** Does not wait. */
  public void tell(Path mountPoint, RemotePath path) {
    String file = NativeText.text(mountPoint) + "/" + NativeText.decode(path.bytes());
    turns.execute(() -> run(file));
  }

  private void run(String file) {
    // The program may lie in the mount. A child looks for it, since this process must not.
    ProcessBuilder builder =
        new ProcessBuilder(
                Stream.of(
                        List.of("/bin/sh", "-c", "exec \"$@\"", "on-conflict"),
                        words,
                        List.of(file))
                    .flatMap(List::stream)
                    .map(NativeText::forProcess)
                    .toList())
            .directory(new File("/"))
            .redirectInput(new File("/dev/null"))
            .redirectOutput(ProcessBuilder.Redirect.DISCARD)
            .redirectError(ProcessBuilder.Redirect.DISCARD);
    builder.environment().remove(UserPaths.STARTED_IN);
    try {
      Process process = builder.start();
      if (process.waitFor(PATIENCE_SECONDS, TimeUnit.SECONDS) && process.exitValue() != 0) {
        LOG.warn(
            "--on-conflict exited with {} for {}", process.exitValue(), Terminal.printable(file));
      }
    } catch (IOException e) {
      LOG.warn("cannot run --on-conflict: {}", e.getMessage());
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}
