package dev.larder.proxy.conflicts;

import dev.larder.protocol.Attr;
import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.sys.Posix;
import dev.larder.proxy.journal.Changes;
import java.util.Optional;

/** What the server had under a name when it was asked. */
public record Sighting(Place place, Optional<Attr> attr) {
  public boolean exists() {
    return attr.isPresent();
  }

  public boolean isFile() {
    return attr.filter(Attr::isFile).isPresent();
  }

  public Expected expected() {
    return attr.map(Expected::of).orElse(Expected.NONE);
  }

  public Change removal() {
    return Changes.of(Change.Kind.REMOVE, expected(), type(), place, AttrChange.NONE, Posix.now());
  }

  /** A rename or link to a name that is free. */
  public Change move(Change.Kind kind, Place to) {
    return Changes.naming(kind, expected(), type(), place, to, Expected.NONE, Posix.now());
  }

  private int type() {
    return attr.orElseThrow().mode() & Mode.TYPE;
  }
}
