package dev.larder.server.batch;

import dev.larder.protocol.Name;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.ConflictNames;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Request;

/**
 * One change of a batch, with what it takes to apply it.
 *
 * @param op the same each time that the batch is sent
 */
record Task(Change change, Request.Op op, ConflictNames copies, Content content) {
  Task with(Change other) {
    return new Task(other, op, copies, content);
  }

  /** A name for a file on its way to its place, which a later try can find and remove. */
  Name temporary() {
    return Name.of(".larder-" + Disk.nameOf(op.session()) + "-" + Disk.nameOf(op.number()));
  }
}
