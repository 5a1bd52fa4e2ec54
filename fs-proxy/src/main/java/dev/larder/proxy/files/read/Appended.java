package dev.larder.proxy.files.read;

import dev.larder.protocol.Attr;
import dev.larder.protocol.wire.Reply;

/** A file that has been appended to, and the number under which the server holds it. */
public record Appended(long hold, Reply.Grown file) {
  /** Its attributes, given its id and those that an append leaves alone. */
  public Attr describe(long id, Attr others) {
    return others
        .withContent(file.size(), file.sectors(), file.mtime())
        .withIdentity(id, others.links(), file.ctime())
        .withVersion(file.version(), false);
  }
}
