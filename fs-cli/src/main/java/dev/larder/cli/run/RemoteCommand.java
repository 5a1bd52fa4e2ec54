package dev.larder.cli.run;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.run.Frames.Frame;
import dev.larder.cli.run.Frames.Kind;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Connection;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import java.nio.channels.FileChannel;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** Stands in for a command on the host: it has this process's streams, terminal and signals. */
public final class RemoteCommand {
  private static final List<String> PASSED_SIGNALS = List.of("HUP", "INT", "TERM", "USR1");
  private static final byte CTRL_C = 3;

  /** A silent link is waited for, as by ssh, but only so long at the start and after a signal. */
  private static final long START_MILLIS = 30_000;

  private static final long SIGNAL_MILLIS = 10_000;

  /** After TERM, output that no one takes for so long is dropped. */
  private static final long BLOCKED_MILLIS = 2000;

  private final ByteChannel host;
  private final Frames frames;
  private final Semaphore inputRoom = new Semaphore(Frames.INPUT_WINDOW);

  /** Goes up before and after each wait for a frame, so it is odd during one. */
  private final AtomicLong listening = new AtomicLong();

  // Channels, since closing one ends a write that is blocked.
  private final FileChannel output = new FileOutputStream(FileDescriptor.out).getChannel();
  private final FileChannel errors = new FileOutputStream(FileDescriptor.err).getChannel();
  private final Set<Integer> unwritable = new HashSet<>();
  private volatile @Nullable Failure lostData;
  private volatile boolean isShowing;
  private volatile boolean hasDroppedOutput;

  /** {@code host} leads to a {@link HostCommands}. */
  public RemoteCommand(ByteChannel host) {
    this.host = host;
    frames = new Frames(host, host);
  }

  /** Returns the exit code. With no {@code words} it runs a shell. Throws {@link Failure}. */
  public int run(byte[] directory, List<String> words) {
    // The handlers outlast the raw terminal at both ends, or a signal could leave it so.
    try (SignalHandlers signals = new SignalHandlers()) {
      return run(directory, words, signals);
    }
  }

  private int run(byte[] directory, List<String> words, SignalHandlers signals) {
    Optional<LocalTerminal> terminal = Optional.empty();
    try {
      // No signal's frame may pass the first.
      synchronized (frames) {
        PASSED_SIGNALS.forEach(name -> signals.on(name, this::signal));
        terminal = LocalTerminal.take();
        terminal.ifPresent(it -> signals.on("WINCH", unused -> resize(it)));
        frames.sendStart(
            new Frames.Start(
                directory,
                words.stream().map(NativeText::bytes).toList(),
                terminal.map(LocalTerminal::settings)));
      }
      expectAnswer(START_MILLIS);
      boolean isTerminal = terminal.isPresent();
      Threads.start("run-input", () -> sendInput(isTerminal));
      return awaitExit();
    } catch (IOException e) {
      throw new Failure(
          ExitCode.UNREACHABLE,
          "the connection to the host is lost, and the command may not have finished");
    } finally {
      terminal.ifPresent(LocalTerminal::close);
    }
  }

  private int awaitExit() throws IOException {
    while (true) {
      listening.incrementAndGet();
      Frame frame = frames.receive();
      listening.incrementAndGet();
      switch (frame.kind()) {
        case DATA -> show(frame.number(), frame.bytes());
        case TAKEN -> inputRoom.release(frame.number());
        case EXIT -> {
          Failure failure = lostData;
          if (hasDroppedOutput) {
            return ProcessGroup.SIGNALLED + ProcessGroup.SIGTERM;
          } else if (failure != null) {
            throw failure;
          }
          return frame.number();
        }
        default ->
            throw new Failure(
                ExitCode.FAILED, "cannot run it on the host: " + NativeText.decode(frame.bytes()));
      }
    }
  }

  private void show(int stream, byte[] bytes) {
    isShowing = true;
    try {
      ByteBuffer rest = ByteBuffer.wrap(bytes);
      while (rest.hasRemaining() && !unwritable.contains(stream)) {
        if ((stream == Frames.OUTPUT ? output : errors).write(rest) == 0) {
          // Another program has made the stream non-blocking.
          Threads.sleep(1);
        }
      }
    } catch (IOException e) {
      unwritable.add(stream);
      frames.send(Kind.CLOSE, stream);
      // A reader that has had enough, such as head, is no failure.
      if (!String.valueOf(e.getMessage()).equals("Broken pipe")) {
        lostData = new Failure(ExitCode.FAILED, "cannot write the output: " + e.getMessage());
      }
    }
    isShowing = false;
  }

  private void sendInput(boolean isTerminal) {
    InputStream input = new FileInputStream(FileDescriptor.in);
    byte[] buffer = new byte[Frames.DATA_BYTES];
    try {
      for (int count = input.read(buffer); count > 0; count = input.read(buffer)) {
        inputRoom.acquireUninterruptibly(count);
        frames.send(Kind.DATA, Frames.INPUT, Arrays.copyOf(buffer, count));
        if (isTerminal && buffer[count - 1] == CTRL_C) {
          signal(0);
        }
      }
    } catch (IOException e) {
      // nohup leaves an input that is not open for reading.
      if (!isTerminal && !String.valueOf(e.getMessage()).equals("Bad file descriptor")) {
        lostData = new Failure(ExitCode.FAILED, "cannot read the input: " + e.getMessage());
      }
    }
    frames.send(Kind.CLOSE, Frames.INPUT);
  }

  // In one step, so that the latest size is also the last to be sent.
  private void resize(LocalTerminal terminal) {
    synchronized (frames) {
      frames.send(Kind.RESIZE, terminal.size());
    }
  }

  private void signal(int number) {
    expectAnswer(SIGNAL_MILLIS);
    frames.send(Kind.SIGNAL, number);
    if (number == ProcessGroup.SIGTERM) {
      Threads.start("run-ending", this::dropOutputOnceBlocked);
    }
  }

  // The command's end could not get past output that no one reads.
  private void dropOutputOnceBlocked() {
    long before;
    do {
      before = listening.get();
      Threads.sleep(BLOCKED_MILLIS);
    } while (!isShowing || listening.get() != before);
    hasDroppedOutput = true;
    Connection.closeQuietly(output);
    Connection.closeQuietly(errors);
  }

  /** Gives the connection up if the present or next wait for a frame lasts that long. */
  private void expectAnswer(long millis) {
    long wait = listening.get() | 1;
    Threads.start(
        "run-patience",
        () -> {
          Threads.sleep(millis);
          if (listening.get() == wait) {
            Connection.closeQuietly(host);
          }
        });
  }
}
