package dev.larder.proxy.remote;

import dev.larder.protocol.wire.Reply;

/** A reply, and the {@link Epoch} sequence number of its facts. */
public record Answer<R extends Reply>(R reply, long sequence) {
  /** The released name of {@link #sequence}. */
  public long date() {
    return sequence;
  }
}
