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
import java.io.OutputStream;
import java.nio.channels.ByteChannel;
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

  private final ByteChannel host;
  private final Frames frames;
  private final Semaphore inputRoom = new Semaphore(Frames.INPUT_WINDOW);

  /** Goes up before and after each wait for a frame, so it is odd during one. */
  private final AtomicLong listening = new AtomicLong();

  private final OutputStream output = new FileOutputStream(FileDescriptor.out);
  private final OutputStream errors = new FileOutputStream(FileDescriptor.err);
  private final Set<Integer> unwritable = new HashSet<>();
  private volatile @Nullable Failure lostData;

  /** {@code host} leads to a {@link HostCommands}. */
  public RemoteCommand(ByteChannel host) {
    this.host = host;
    frames = new Frames(host, host);
  }

  /** Returns the exit code. With no {@code words} it runs a shell. Throws {@link Failure}. */
  public int run(byte[] directory, List<String> words) {
    Optional<LocalTerminal> terminal = LocalTerminal.take();
    try (SignalHandlers signals = new SignalHandlers()) {
      // No signal's frame may pass the first.
      synchronized (frames) {
        PASSED_SIGNALS.forEach(name -> signals.on(name, this::signal));
        terminal.ifPresent(it -> signals.on("WINCH", unused -> resize(it)));
        frames.sendStart(
            new Frames.Start(
                directory,
                words.stream().map(NativeText::bytes).toList(),
                terminal.map(LocalTerminal::settings)));
      }
      expectAnswer(START_MILLIS);
      Threads.start("run-input", () -> sendInput(terminal.isPresent()));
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
          if (failure != null) {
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
    try {
      if (!unwritable.contains(stream)) {
        (stream == Frames.OUTPUT ? output : errors).write(bytes);
      }
    } catch (IOException e) {
      unwritable.add(stream);
      frames.send(Kind.CLOSE, stream);
      // A reader that has had enough, such as head, is no failure.
      if (!String.valueOf(e.getMessage()).equals("Broken pipe")) {
        lostData = new Failure(ExitCode.FAILED, "cannot write the output: " + e.getMessage());
      }
    }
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
