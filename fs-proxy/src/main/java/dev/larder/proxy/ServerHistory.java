package dev.larder.proxy;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.HistoryRequest;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.writeback.WriteBack;
import dev.larder.proxy.remote.Remote;

/** Passes a command's {@link HistoryRequest} on to the server. */
public final class ServerHistory {
  private final Remote remote;
  private final WriteBack writeBack;

  ServerHistory(Remote remote, WriteBack writeBack) {
    this.remote = remote;
    this.writeBack = writeBack;
  }

  public Reply ask(Request<?> request) {
    remote.awaitConnection();
    if (!remote.has(Capability.HISTORY)) {
      throw remote.isConnected()
          ? new FsException(Errno.EOPNOTSUPP, "this server keeps no history; upgrade it")
          : remote.unreachable();
    }
    if (request instanceof HistoryRequest.ListVersions
        || request instanceof HistoryRequest.Restore
        || request instanceof HistoryRequest.Purge) {
      sendPending(request instanceof HistoryRequest.Restore restore && restore.to().isEmpty());
    }
    return remote.call(Request.Lane.DEMAND, request).reply();
  }

  /** A refused change that arrived after a restore would undo a part of it. */
  private void sendPending(boolean mustArrive) {
    try {
      writeBack.syncAll((files, allFiles, bytes, allBytes) -> {});
    } catch (FsException e) {
      if (mustArrive || Remote.isUnanswered(e)) {
        throw e;
      }
    }
  }
}
