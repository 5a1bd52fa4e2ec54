package dev.larder.cli.run;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.run.Frames.Frame;
import dev.larder.cli.run.Frames.Kind;
import dev.larder.cli.run.Frames.TerminalSettings;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Fd;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** One command on the host, from the login shell's scripts to its exit code. */
final class HostCommand {
  private static final byte[] END_OF_INPUT = {};
  private static final long FOR_EVER = 0;

  private final Frames frames;
  private final Frames.Start start;
  private final StandardStreams streams = new StandardStreams();
  private final BlockingQueue<byte[]> input = new LinkedBlockingQueue<>();
  private final Set<Integer> unread = ConcurrentHashMap.newKeySet();

  /** The login shell, until it has told its environment. */
  @GuardedBy("this")
  private @Nullable ProcessGroup login;

  @GuardedBy("this")
  private @Nullable ProcessGroup command;

  /** A signal that came before the command, which then never starts. */
  @GuardedBy("this")
  private int earlySignal;

  @GuardedBy("this")
  private boolean finished;

  HostCommand(Frames frames, Frames.Start start) {
    this.frames = frames;
    this.start = start;
  }

  /** Returns the exit code when all output has been sent. */
  int run() throws IOException {
    try (streams) {
      List<ProcessGroup.Stream> ends = streams.create(start.terminal());
      Threads.start("run-frames", this::obey);
      LoginEnvironment environment = LoginEnvironment.ofSsh();
      List<String> words = start.words().stream().map(NativeText::decode).toList();
      if (words.isEmpty()) {
        words = environment.loginShell();
      } else {
        environment = afterLogin(environment);
      }
      if (start.terminal().isPresent()) {
        environment = environment.with("TERM", start.terminal().get().type());
      }
      String modes = start.terminal().map(TerminalSettings::modes).orElse("");
      ProcessGroup group;
      synchronized (this) {
        if (earlySignal != 0) {
          return ProcessGroup.SIGNALLED + earlySignal;
        }
        group = environment.start(NativeText.decode(start.directory()), words, modes, ends);
        command = group;
      }
      streams.handedOver();
      return attend(group);
    }
  }

  private LoginEnvironment afterLogin(LoginEnvironment ssh) {
    try (Fd question = Fd.inMemory();
        Fd answer = Fd.inMemory();
        Fd complaints = Fd.inMemory()) {
      question.write(0, LoginEnvironment.QUESTION);
      List<ProcessGroup.Stream> ends =
          Stream.of(question, answer, complaints)
              .<ProcessGroup.Stream>map(file -> new ProcessGroup.Inherited(file.number()))
              .toList();
      try (ProcessGroup shell = ssh.start(ssh.home(), ssh.loginShell(), "", ends)) {
        synchronized (this) {
          login = shell;
          if (earlySignal != 0) {
            shell.signal(ProcessGroup.SIGKILL);
          }
        }
        shell.awaitExit();
      }
      Optional<LoginEnvironment> told = LoginEnvironment.ofAnswer(contentOf(answer));
      if (told.isEmpty() && !isCancelled()) {
        frames.send(Kind.DATA, Frames.ERRORS, contentOf(complaints));
        frames.send(
            Kind.DATA,
            Frames.ERRORS,
            "larder: the host's login scripts end the shell, so this runs without what they set\n"
                .getBytes(UTF_8));
      }
      return told.orElse(ssh);
    }
  }

  private static byte[] contentOf(Fd file) {
    return file.read(0, Math.toIntExact(file.stat().size()));
  }

  private synchronized boolean isCancelled() {
    return earlySignal != 0;
  }

  // As under ssh, the command ends with its terminal, or else when nothing more can be written.
  private int attend(ProcessGroup group) {
    Thread feeder = Threads.start("run-input", this::feed);
    List<Thread> readers =
        Stream.of(Frames.OUTPUT, Frames.ERRORS)
            .map(stream -> Threads.start("run-output", () -> pass(stream)))
            .toList();
    try (group) {
      int code = group.awaitExit();
      if (start.terminal().isPresent()) {
        streams.stop();
      }
      readers.forEach(reader -> Threads.join(reader, FOR_EVER));
      synchronized (this) {
        finished = true;
      }
      return code;
    } finally {
      streams.stop();
      input.add(END_OF_INPUT);
      Threads.join(feeder, FOR_EVER);
      readers.forEach(reader -> Threads.join(reader, FOR_EVER));
    }
  }

  private void feed() {
    try {
      for (byte[] bytes = input.take(); bytes.length > 0; bytes = input.take()) {
        streams.write(bytes);
        frames.send(Kind.TAKEN, bytes.length);
      }
      streams.end(Frames.INPUT);
    } catch (InterruptedException e) {
      throw Threads.interrupted();
    }
  }

  private void pass(int stream) {
    byte[] bytes = streams.read(stream);
    while (bytes != null && !unread.contains(stream) && frames.send(Kind.DATA, stream, bytes)) {
      bytes = streams.read(stream);
    }
    streams.end(stream);
  }

  // This thread waits for nothing else, so a signal always gets through.
  private void obey() {
    try {
      while (true) {
        Frame frame = frames.receive();
        switch (frame.kind()) {
          case DATA -> input.add(frame.bytes());
          case CLOSE -> close(frame.number());
          case RESIZE -> streams.resize(frame.number());
          case SIGNAL -> {
            signal(frame.number());
            Threads.start("run-answer", () -> frames.send(Kind.TAKEN, 0));
          }
          default -> throw new IOException("unexpected " + frame.kind());
        }
      }
    } catch (IOException gone) {
      hangUp();
    }
  }

  private void close(int stream) {
    if (stream == Frames.INPUT) {
      input.add(END_OF_INPUT);
    } else {
      unread.add(stream);
    }
  }

  private synchronized void signal(int number) {
    if (command != null) {
      command.signal(number);
    } else if (earlySignal == 0) {
      earlySignal = number == 0 ? ProcessGroup.SIGINT : number;
      if (login != null) {
        login.signal(ProcessGroup.SIGKILL);
      }
    }
  }

  /** Tells a command that is still running that no one waits for it any more. */
  synchronized void hangUp() {
    if (!finished) {
      signal(ProcessGroup.SIGHUP);
      signal(ProcessGroup.SIGCONT);
      streams.stop();
    }
  }
}
