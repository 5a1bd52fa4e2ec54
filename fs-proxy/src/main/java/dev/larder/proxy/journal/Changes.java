package dev.larder.proxy.journal;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Request;
import java.util.List;
import java.util.Optional;

/** Makes changes of each kind. */
public final class Changes {
  private static final byte[] NO_TARGET = {};

  private Changes() {}

  public static Change create(
      long key, Place place, int mode, AttrChange attrs, byte[] target, long time) {
    Optional<Request.Patch> empty =
        Optional.of(
            new Request.Patch(Version.NONE, 0, 0, new Ranges(), List.of(), new Ranges(), -1));
    return new Change(
        Change.Kind.CREATE,
        new Expected(key, Version.NONE),
        place,
        Place.NONE,
        Expected.NONE,
        mode,
        attrs,
        target,
        Mode.is(mode, Mode.FILE) ? empty : Optional.empty(),
        time);
  }

  /** A write without its content, a change of attributes, or a removal. */
  public static Change of(
      Change.Kind kind, Expected file, int type, Place place, AttrChange attrs, long time) {
    return new Change(
        kind,
        file,
        place,
        Place.NONE,
        Expected.NONE,
        type,
        attrs,
        NO_TARGET,
        Optional.empty(),
        time);
  }

  /** A link or a rename. */
  public static Change naming(
      Change.Kind kind,
      Expected file,
      int type,
      Place from,
      Place to,
      Expected replaced,
      long time) {
    return new Change(
        kind, file, from, to, replaced, type, AttrChange.NONE, NO_TARGET, Optional.empty(), time);
  }

  static Change withContent(Change change, Optional<Request.Patch> content) {
    return new Change(
        change.kind(),
        change.file(),
        change.place(),
        change.to(),
        change.replaced(),
        change.mode(),
        change.attrs(),
        change.target(),
        content,
        change.time());
  }

  /** Whether it sets every byte of the file. */
  static boolean isWhole(Request.Patch patch) {
    Ranges covered = patch.staged().copy().addAll(patch.zeroed());
    patch
        .inline()
        .forEach(extent -> covered.add(extent.offset(), extent.offset() + extent.data().length));
    return patch.size() == 0 || covered.covers(0, patch.size());
  }
}
