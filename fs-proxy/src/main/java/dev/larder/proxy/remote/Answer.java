package dev.larder.proxy.remote;

import dev.larder.protocol.wire.Reply;

/** A reply, and the {@link Epoch} date of its facts. */
public record Answer<R extends Reply>(R reply, long date) {}
