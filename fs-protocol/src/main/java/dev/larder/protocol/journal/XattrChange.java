package dev.larder.protocol.journal;

import dev.larder.protocol.wire.Reply;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;

/** An extended attribute to set, or to remove if there is no value. */
public record XattrChange(byte[] name, Optional<byte[]> value) {
  /** Reads a change's detail: the name, and for a value a NUL and that. */
  static XattrChange decode(byte[] detail) {
    for (int i = 0; i < detail.length; i++) {
      if (detail[i] == 0) {
        return new XattrChange(
            Arrays.copyOf(detail, i),
            Optional.of(Arrays.copyOfRange(detail, i + 1, detail.length)));
      }
    }
    return new XattrChange(detail, Optional.empty());
  }

  public byte[] encode() {
    return value
        .map(it -> ByteBuffer.allocate(name.length + 1 + it.length).put(name).put((byte) 0).put(it))
        .map(ByteBuffer::array)
        .orElse(name);
  }

  public List<Reply.Xattr> applyTo(List<Reply.Xattr> xattrs) {
    List<Reply.Xattr> result = new ArrayList<>(xattrs);
    result.removeIf(xattr -> Arrays.equals(xattr.name(), name));
    value.ifPresent(it -> result.add(new Reply.Xattr(name, it)));
    return List.copyOf(result);
  }
}
