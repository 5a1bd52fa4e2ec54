package dev.larder.cli.control;

import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
import java.nio.ByteBuffer;
import java.util.List;

/** Requests for the server's history as they cross the control socket. */
final class HistoryMessages {
  private record Envelope(String kind, byte[] sealed) {}

  private static final List<Class<? extends Request<?>>> KINDS =
      List.of(
          HistoryRequest.ListVersions.class,
          HistoryRequest.ReadVersion.class,
          HistoryRequest.Restore.class,
          HistoryRequest.Purge.class);

  private HistoryMessages() {}

  static byte[] wrap(Request<?> request) {
    return Sealed.seal(new Envelope(request.getClass().getSimpleName(), Sealed.seal(request)));
  }

  static Request<?> unwrap(byte[] bytes) {
    Envelope envelope = open(Envelope.class, bytes);
    for (Class<? extends Request<?>> kind : KINDS) {
      if (kind.getSimpleName().equals(envelope.kind)) {
        return open(kind, envelope.sealed);
      }
    }
    throw otherVersion();
  }

  static <T> T open(Class<T> type, byte[] sealed) {
    return Sealed.next(type, ByteBuffer.wrap(sealed)).orElseThrow(HistoryMessages::otherVersion);
  }

  static Failure otherVersion() {
    return new Failure(ExitCode.FAILED, "the mount runs another version of Larder; remount it");
  }
}
