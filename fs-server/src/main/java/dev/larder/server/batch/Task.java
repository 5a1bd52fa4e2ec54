package dev.larder.server.batch;

import dev.larder.protocol.Name;
import dev.larder.protocol.journal.Basis;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.ConflictNames;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Request;

/**
 * One change of a batch, with what it takes to apply it.
 *
 * @param op the same each time that the batch is sent
 */
record Task(Change change, Basis basis, Request.Op op, ConflictNames copies, Content content) {
  Task with(Change other) {
    return new Task(other, basis, op, copies, content);
  }

  /** This task, with the create or rename giving another name. */
  Task naming(Place other) {
    boolean moves = change.to().directory() != 0;
    Change moved =
        new Change(
            change.kind(),
            change.file(),
            moves ? change.place() : other,
            moves ? other : change.to(),
            change.replaced(),
            change.mode(),
            change.attrs(),
            change.detail(),
            change.content(),
            change.time());
    return with(moved);
  }

  /** A name for a file on its way to its place, which a later try can find and remove. */
  Name temporary() {
    return Name.of(".larder-" + Disk.nameOf(op.session()) + "-" + Disk.nameOf(op.number()));
  }
}
