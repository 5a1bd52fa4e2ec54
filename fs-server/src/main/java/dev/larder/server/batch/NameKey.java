package dev.larder.server.batch;

import dev.larder.protocol.Name;
import dev.larder.server.batch.LedgerRecord.Spot;

/** A name in the directory with this id. Unlike a {@link Spot}, it stays equal when that moves. */
record NameKey(long directory, Name name) {
  NameKey(Spot spot) {
    this(spot.directory().id(), spot.name());
  }
}
