package dev.larder.cli.control;

import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.protocol.wire.Request;
import dev.larder.protocol.wire.Sealed;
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
    Envelope envelope = ControlLink.unseal(Envelope.class, bytes);
    for (Class<? extends Request<?>> kind : KINDS) {
      if (kind.getSimpleName().equals(envelope.kind)) {
        return ControlLink.unseal(kind, envelope.sealed);
      }
    }
    throw ControlLink.otherVersion();
  }
}
