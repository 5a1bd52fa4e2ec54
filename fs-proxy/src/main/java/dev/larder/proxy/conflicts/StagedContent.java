package dev.larder.proxy.conflicts;

import dev.larder.protocol.Held;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.remote.Remote;
import java.io.IOException;
import java.io.InputStream;
import java.util.Arrays;
import java.util.List;

/** A whole file's content in a stage of the server, until this is closed. */
final class StagedContent implements Held {
  private final Remote remote;
  private final long stage;
  private final Ranges staged = new Ranges();
  private long size;

  StagedContent(Remote remote, InputStream content) throws IOException {
    this.remote = remote;
    stage = remote.nextNumber();
    try {
      for (byte[] chunk = content.readNBytes(Limits.CHUNK_BYTES);
          chunk.length > 0;
          chunk = content.readNBytes(Limits.CHUNK_BYTES)) {
        upload(chunk);
      }
    } catch (IOException | RuntimeException e) {
      close();
      throw e;
    }
  }

  private void upload(byte[] chunk) {
    if (!Arrays.equals(chunk, new byte[chunk.length])) {
      staged.add(size, size + chunk.length);
      List<Request.Extent> extents = List.of(new Request.Extent(size, chunk));
      remote.call(Request.Lane.BULK, new Request.Stage(stage, extents, false, false));
    }
    size += chunk.length;
  }

  Request.Patch patch() {
    return new Request.Patch(
        Version.NONE, size, stage, staged, List.of(), Ranges.of(0, size).removeAll(staged), -1);
  }

  @Override
  public void close() {
    if (!staged.isEmpty()) {
      remote.tell(new Request.DropStage(stage));
    }
  }
}
