package dev.larder.cli.command;

import dev.larder.cli.input.Durations;
import dev.larder.cli.input.Sizes;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.FsException;
import dev.larder.protocol.HistoryLimits;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.proxy.Mount;
import dev.larder.proxy.remote.Remote;
import java.time.Duration;
import java.util.Objects;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Option;

/** The flags that bound history, for a server and for a mount that starts one. */
final class HistoryFlags {
  /** Whether anything is kept. */
  enum Switch {
    ON,
    OFF
  }

  private static final long RETRY_MILLIS = 1000;

  @Option(
      names = "--history",
      paramLabel = "on|off",
      description = "Keep what mounts delete or overwrite, for 'larder restore' (default: on).")
  @Nullable Switch turned;

  @Option(
      names = "--history-age",
      paramLabel = "TIME",
      converter = AgeConverter.class,
      description = "Keep it this long (default: 7d).")
  @Nullable Duration age;

  @Option(
      names = "--history-size",
      paramLabel = "SIZE",
      converter = SizeConverter.class,
      description =
          "Let it take this much, up to half the room (default: 1G, up to a twentieth). 0 is off.")
  @Nullable Long size;

  HistoryLimits limits() {
    HistoryLimits usual = HistoryLimits.DEFAULT;
    HistoryRequest.Turn turn = turn();
    return new HistoryLimits(
        turn == HistoryRequest.Turn.NEITHER ? usual.isOn() : turn == HistoryRequest.Turn.ON,
        Objects.requireNonNullElse(age, usual.age()),
        Objects.requireNonNullElse(size, usual.bytes()));
  }

  private HistoryRequest.Turn turn() {
    if (turned == Switch.OFF || Objects.equals(size, 0L)) {
      return HistoryRequest.Turn.OFF;
    }
    return turned == Switch.ON ? HistoryRequest.Turn.ON : HistoryRequest.Turn.NEITHER;
  }

  private boolean isGiven() {
    return turned != null || age != null || size != null;
  }

  /** For a mount of a server that someone else has started. */
  void requireNone() {
    if (isGiven()) {
      throw new Failure(
          ExitCode.USAGE,
          "the --history flags are for a mount over ssh or with --serve; give them to 'larder serve'");
    }
  }

  /** Tells a server behind ssh, now or as soon as it can be reached. */
  void sendThrough(Mount mount) {
    if (isGiven() && !(mount.status().connected() && trySending(mount))) {
      Threads.start(
          "history-limits",
          () -> {
            while (!trySending(mount)) {
              Threads.sleep(RETRY_MILLIS);
            }
          });
    }
  }

  private boolean trySending(Mount mount) {
    try {
      mount
          .history()
          .ask(
              new HistoryRequest.SetHistory(
                  turn(), age == null ? 0 : age.toNanos(), Objects.requireNonNullElse(size, 0L)));
      return true;
    } catch (FsException e) {
      if (!Remote.isUnanswered(e)) {
        throw e;
      }
      return false;
    }
  }

  static final class AgeConverter implements ITypeConverter<Duration> {
    @Override
    public Duration convert(String text) throws Exception {
      return Larder.converter(AgeConverter::parse).convert(text);
    }

    // Elsewhere a bare number is seconds, and here it would be meant as days.
    private static Duration parse(String text) {
      if (text.strip().matches("[\\d.]+")) {
        throw new IllegalArgumentException("'" + text + "' has no unit; write it like 12h or 30d");
      }
      return Durations.parseLong(text);
    }
  }

  static final class SizeConverter implements ITypeConverter<Long> {
    @Override
    public Long convert(String text) throws Exception {
      return Larder.converter(Sizes::parse).convert(text);
    }
  }
}
