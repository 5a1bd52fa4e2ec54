package dev.larder.proxy.remote;

import dev.larder.protocol.wire.Reply;

/** A reply, and the {@link Epoch} sequence number of its facts. */
public record Answer<R extends Reply>(R reply, long sequence) {
  /** The same as {@link #sequence}, under its released name. */
  public long date() {
    return sequence;
  }
}
