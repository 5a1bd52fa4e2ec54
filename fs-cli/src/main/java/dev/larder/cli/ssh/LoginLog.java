package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.READ;
import static java.nio.file.StandardOpenOption.WRITE;

import dev.larder.protocol.Blocks;
import java.io.IOException;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.channels.FileLock;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.function.ToLongFunction;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What one host has lately seen of this user's mounts. They share it through a file, since the host
 * counts them together. If the file fails, each mount still has its own part.
 */
final class LoginLog {
  enum Kind {
    CONNECTED,
    UNANSWERED,
    REFUSED,
    ACCEPTED
  }

  /** {@code millis} are since 1970. */
  record Event(Kind kind, long millis) {}

  private static final Logger LOG = LoggerFactory.getLogger(LoginLog.class);
  private static final Pattern LINE =
      Pattern.compile("(CONNECTED|UNANSWERED|REFUSED|ACCEPTED) (\\d{1,18})\n");

  private final Path file;
  private final List<Event> events = new ArrayList<>();
  private boolean saved = true;

  LoginLog(Path directory, String host) {
    // The number is the format's version.
    file =
        directory.resolve(
            "logins-1-" + HexFormat.of().formatHex(Blocks.hash(host.getBytes(UTF_8)), 0, 8));
  }

  /** Runs {@code edit} once on the events, oldest first, while no other mount can. */
  long edit(ToLongFunction<List<Event>> edit) {
    Long result = null;
    try (FileChannel channel = FileChannel.open(file, CREATE, READ, WRITE);
        FileLock turn = channel.lock()) {
      if (saved) {
        load(new String(Channels.newInputStream(channel).readAllBytes(), US_ASCII));
      }
      result = edit.applyAsLong(events);
      StringBuilder text = new StringBuilder();
      events.forEach(event -> text.append(event.kind + " " + event.millis + "\n"));
      channel.truncate(channel.write(US_ASCII.encode(text.toString()), 0));
      saved = channel.size() == text.length();
    } catch (IOException e) {
      saved = false;
      LOG.debug("cannot keep {}: {}", file, e.toString());
    }
    return result != null ? result : edit.applyAsLong(events);
  }

  private void load(String text) {
    events.clear();
    for (Matcher line = LINE.matcher(text); line.find(); ) {
      events.add(new Event(Kind.valueOf(line.group(1)), Long.parseLong(line.group(2))));
    }
  }
}
