package dev.larder.server.batch;

import dev.larder.protocol.AttrChange;
import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Mode;
import dev.larder.protocol.XattrNames;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Request;
import dev.larder.server.stage.StagedPatch;

/** Refuses a batch that no mount would send, before any of it is applied. */
final class BatchRules {
  /** Leaves room to number each change of each batch. */
  private static final long LAST_NUMBER = Long.MAX_VALUE / Limits.OPERATION_SLOTS - 1;

  private static final int TARGET_BYTES = 4095;

  private BatchRules() {}

  static void check(Request.Batch batch) {
    checkNumber(batch.number());
    require(batch.changes().size() <= Limits.BATCH_CHANGES, "a batch has too many changes");
    for (int i = 0; i < batch.changes().size(); i++) {
      try {
        check(batch.changes().get(i));
      } catch (FsException e) {
        throw new FsException(e.errno(), "change " + i + " of the batch: " + e.getMessage());
      }
    }
  }

  static void checkBases(Request.BatchFrom request) {
    require(
        request.bases().size() == request.batch().changes().size(),
        "a batch needs one basis for each change");
    require(
        request.bases().stream().allMatch(it -> it.bases().size() <= 2 * Basis.MOST_BASES),
        "a change has too many bases");
  }

  static void checkNumber(long number) {
    require(number >= 0 && number <= LAST_NUMBER, "a batch's number is out of range");
  }

  private static void check(Change change) {
    Change.Kind kind = change.kind();
    require(change.file().key() > 0 && change.replaced().key() >= 0, "it names no file");
    require(
        isName(change.place())
            || (change.place().equals(Place.NONE)
                && (kind == Change.Kind.SET_ATTRS || kind == Change.Kind.SET_XATTR)),
        "it has no place");
    require(
        kind != Change.Kind.SET_XATTR || XattrNames.isShared(change.xattr().name()),
        "only user.* attributes are supported");
    boolean moves = kind == Change.Kind.LINK || kind == Change.Kind.RENAME;
    require(
        moves ? isName(change.to()) : change.to().equals(Place.NONE),
        "only a link or a rename has a new name, and needs one");
    int mode = change.attrs().mode();
    require(
        mode == AttrChange.KEEP || (mode & ~(Mode.TYPE | Mode.PERMISSIONS)) == 0,
        "its mode is out of range");
    boolean newFile = kind == Change.Kind.CREATE && Mode.is(change.mode(), Mode.FILE);
    require(
        kind == Change.Kind.WRITE
            ? change.content().isPresent()
            : newFile || change.content().isEmpty(),
        "only a write or a new file has content, and a write needs it");
    require(
        change.replaced().key() == 0 || newFile || kind == Change.Kind.RENAME,
        "only a rename or a new regular file replaces another");
    if (kind == Change.Kind.CREATE) {
      require(mode == AttrChange.KEEP, "a new file has one mode");
      boolean symlink = Mode.is(change.mode(), Mode.SYMLINK);
      require(
          newFile || symlink || Mode.is(change.mode(), Mode.DIRECTORY),
          "it makes no regular file, directory or symlink");
      require(!symlink || isTarget(change.target()), "its target is empty, too long or has a NUL");
    }
  }

  static void checkContent(Change change, StagedPatch content) {
    require(
        content.isWhole() || (change.kind() == Change.Kind.WRITE && content.isAppend()),
        "the content for " + change.place().path() + " leaves bytes out");
  }

  private static boolean isName(Place place) {
    return place.directory() > 0 && !place.path().isRoot();
  }

  private static boolean isTarget(byte[] target) {
    for (byte b : target) {
      if (b == 0) {
        return false;
      }
    }
    return target.length > 0 && target.length <= TARGET_BYTES;
  }

  private static void require(boolean condition, String otherwise) {
    if (!condition) {
      throw new FsException(Errno.EINVAL, otherwise);
    }
  }
}
