package dev.larder.cli.run;

import dev.larder.cli.input.NativeText;
import dev.larder.cli.output.Failure;
import dev.larder.cli.run.Frames.Kind;
import dev.larder.cli.system.NativeLibraries;
import dev.larder.protocol.Threads;
import dev.larder.protocol.wire.Codec;
import java.io.IOException;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.channels.Channels;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** The commands that one login's relay runs. It loads native code only for the first. */
public final class HostCommands {
  private final Path mounted;
  private final Optional<Object> mountedInode;
  private final Set<HostCommand> running = ConcurrentHashMap.newKeySet();

  /** {@code mounted} is the directory that this login is for. */
  public HostCommands(Path mounted) {
    this.mounted = mounted;
    mountedInode = inodeOf(mounted);
  }

  /** Runs the command that this lane asks for, and does not wait for it. */
  public void accept(Socket lane) {
    Threads.start("run", () -> serve(lane));
  }

  /** For when the login ends. */
  public void hangUp() {
    running.forEach(HostCommand::hangUp);
  }

  private void serve(Socket lane) {
    try (lane) {
      Frames frames =
          new Frames(
              Channels.newChannel(lane.getInputStream()),
              Channels.newChannel(lane.getOutputStream()));
      try {
        frames.send(Kind.EXIT, run(frames));
      } catch (IOException | RuntimeException | LinkageError e) {
        frames.send(Kind.REFUSAL, 0, NativeText.bytes(Failure.of(e).line()));
      }
    } catch (IOException e) {
      System.err.println("larder: a command's lane failed: " + e.getMessage());
    }
  }

  private int run(Frames frames) throws IOException {
    Frames.Frame first = frames.receive();
    if (first.kind() != Kind.START || first.number() != Frames.VERSION) {
      throw new IOException("the mount runs another version of Larder; remount it");
    }
    frames.send(Kind.TAKEN, 0);
    Frames.Start start = Codec.decode(Frames.Start.class, ByteBuffer.wrap(first.bytes()));
    // The mount follows its directory, so the path may now lead to files that it does not show.
    if (mountedInode.isPresent() && !mountedInode.equals(inodeOf(mounted))) {
      throw new IOException(
          NativeText.text(mounted) + " has been moved or replaced there; mount it again");
    }
    NativeLibraries.locate();
    HostCommand command = new HostCommand(frames, start);
    running.add(command);
    try {
      return command.run();
    } finally {
      running.remove(command);
    }
  }

  private static Optional<Object> inodeOf(Path directory) {
    try {
      return Optional.of(Files.getAttribute(directory, "unix:ino"));
    } catch (IOException absent) {
      return Optional.empty();
    }
  }
}
