package dev.larder.cli.control;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.Mount;
import dev.larder.proxy.conflicts.MountConflicts;
import dev.larder.proxy.conflicts.OpenConflict;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.util.Optional;

/** Carries out the control requests of {@code larder resolve} in the mount's process. */
record ResolveCall(Mount mount, ControlLink link) {
  /** The content that follows a request, up to an empty frame. */
  private final class Content extends InputStream {
    private ByteArrayInputStream frame = new ByteArrayInputStream(new byte[0]);
    private boolean hasEnded;

    @Override
    public int read() throws IOException {
      return advance().read();
    }

    @Override
    public int read(byte[] into, int offset, int length) throws IOException {
      return length == 0 ? 0 : advance().read(into, offset, length);
    }

    // A command that dies ends the connection, which throws: half a file is never taken for whole.
    private InputStream advance() throws IOException {
      if (frame.available() == 0 && !hasEnded) {
        frame = new ByteArrayInputStream(link.receive().body());
        hasEnded = frame.available() == 0;
      }
      return frame;
    }
  }

  Object perform(Operation operation, byte[] argument) throws IOException {
    MountConflicts conflicts = mount.conflicts();
    return switch (operation) {
      case LIST_CONFLICTS -> Sealed.seal(new OpenConflict.Listed(conflicts.list()));
      case LOOK -> Sealed.seal(conflicts.changes.look(RemotePath.of(argument)));
      case READ_BASE -> {
        Optional<byte[]> base = conflicts.baseOf(new String(argument, UTF_8));
        link.sendContent(new ByteArrayInputStream(base.orElse(new byte[0])));
        yield base.isPresent();
      }
      case KEEP_LOSER ->
          conflicts.keepInHistory(ControlLink.unseal(ConflictMessages.KeepLoser.class, argument));
      case BEGIN_RESOLVING -> {
        requireWritable();
        conflicts.catchUp();
        yield true;
      }
      case APPLY_IF_UNCHANGED -> {
        Change change = ControlLink.unseal(Change.class, argument);
        InputStream content = new Content();
        try {
          requireWritable();
          boolean hasContent =
              change.kind() == Change.Kind.WRITE || change.kind() == Change.Kind.CREATE;
          yield hasContent
              ? conflicts.changes.apply(change, content)
              : conflicts.changes.apply(change);
        } finally {
          // The command hears of a failure only once it has sent everything.
          content.transferTo(OutputStream.nullOutputStream());
        }
      }
      default -> throw new IllegalArgumentException(operation.name());
    };
  }

  private void requireWritable() {
    if (mount.isReadOnly()) {
      throw new Failure(
          ExitCode.FAILED, "the mount is read-only; settle conflicts through one that is not");
    }
  }
}
