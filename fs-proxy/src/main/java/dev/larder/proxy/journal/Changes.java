package dev.larder.proxy.journal;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Ranges;
import dev.larder.protocol.Version;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.journal.XattrChange;
import dev.larder.protocol.wire.Request;
import java.util.List;
import java.util.Optional;

/** Makes changes of each kind. */
public final class Changes {
  private static final byte[] NO_DETAIL = {};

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
        NO_DETAIL,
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
        kind, file, from, to, replaced, type, AttrChange.NONE, NO_DETAIL, Optional.empty(), time);
  }

  public static Change xattr(Expected file, int type, Place place, XattrChange xattr, long time) {
    return new Change(
        Change.Kind.SET_XATTR,
        file,
        place,
        Place.NONE,
        Expected.NONE,
        type,
        AttrChange.NONE,
        xattr.encode(),
        Optional.empty(),
        time);
  }

  /** With the type and the time of the other change, whose victim it is. */
  static Change removal(Expected file, Change like, Place place) {
    return of(
            Change.Kind.REMOVE, file, like.mode() & Mode.TYPE, place, AttrChange.NONE, like.time())
        .withVictimsFormerNames(like.victimsFormerNames());
  }

  /** A link as one change with the removal of its first name, which was made at this time. */
  static Change linkAsRename(Change link, long time) {
    return naming(
        Change.Kind.RENAME, link.file(), link.mode(), link.place(), link.to(), Expected.NONE, time);
  }

  static Change renamingFrom(Place source, Change rename) {
    return naming(
        rename.kind(),
        rename.file(),
        rename.mode(),
        source,
        rename.to(),
        rename.replaced(),
        rename.time());
  }

  public static Change replacing(Change change, Expected replaced) {
    return new Change(
        change.kind(),
        change.file(),
        change.place(),
        change.to(),
        replaced,
        change.mode(),
        change.attrs(),
        change.detail(),
        change.content(),
        change.time());
  }

  /** Two changes of one file as one, of the kind and with the content of {@code like}. */
  static Change merged(Change like, Change first, Change second) {
    AttrChange attrs = first.attrs().then(second.attrs());
    int mode = like.mode();
    if (like.kind() == Change.Kind.CREATE && attrs.mode() != AttrChange.KEEP) {
      mode = (mode & Mode.TYPE) | attrs.mode();
      attrs = attrs.without(AttrChange.ofMode(0));
    }

    Change replacing = second.replaced().key() != 0 ? second : first;
    Change merged =
        new Change(
            like.kind(),
            first.file(),
            like.isMove() ? like.place() : second.newPlace(),
            like.to(),
            replacing.replaced(),
            mode,
            attrs,
            like.detail(),
            like.content(),
            second.time());
    return first.isOutdated() && like.kind() == Change.Kind.WRITE
        ? merged.asOutdated()
        : merged.withVictimsFormerNames(replacing.victimsFormerNames());
  }

  /** Whether it gives or takes a name. */
  static boolean changesNames(Change change) {
    return switch (change.kind()) {
      case CREATE, LINK, REMOVE, RENAME -> true;
      case WRITE, SET_ATTRS, SET_XATTR -> false;
    };
  }

  static Request.Patch appendedFrom(Request.Patch patch, long offset) {
    return new Request.Patch(
        patch.base(),
        patch.size(),
        patch.stage(),
        patch.staged(),
        patch.inline(),
        patch.zeroed(),
        offset);
  }

  static Change withoutContent(Change change) {
    return new Change(
        change.kind(),
        change.file(),
        change.place(),
        change.to(),
        change.replaced(),
        change.mode(),
        change.attrs(),
        change.detail(),
        Optional.empty(),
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
