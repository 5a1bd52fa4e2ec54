package dev.larder.server;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.XattrNames;
import dev.larder.protocol.sys.At;
import dev.larder.protocol.sys.Inodes;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/** Answers questions about names and attributes. */
final class Browser {
  /** A directory of this size on disk has at most a few thousand entries. */
  private static final long SMALL_DIRECTORY_BYTES = 32 * 1024;

  private static final int SMALL_DIRECTORY_ENTRIES = 1024;
  private static final int XATTR_BYTES = Limits.CHUNK_BYTES;

  private final Store store;

  Browser(Store store) {
    this.store = store;
  }

  Reply.Found getAttr(Session session, Request.GetAttr request) {
    try (Item item = store.export.open(request.file())) {
      return new Reply.Found(store.observer.describe(session, item), item.id());
    }
  }

  Reply.Listing lookup(Session session, Request.Lookup request) {
    try (Item directory = store.export.openDirectory(request.directory())) {
      boolean leased = store.observer.enter(session, directory);
      if (leased && request.mayList() && directory.stat().size() <= SMALL_DIRECTORY_BYTES) {
        Facts facts = store.observer.begin();
        List<At.Dirent> entries = At.entries(directory.fd(), 0, SMALL_DIRECTORY_ENTRIES);
        if (entries.size() < SMALL_DIRECTORY_ENTRIES) {
          Set<Name> names = new LinkedHashSet<>();
          entries.forEach(entry -> names.add(entry.name()));
          names.add(request.name());
          return page(session, directory, true, names, facts, Reply.Listing.END);
        }
      }
      Facts facts = store.observer.begin();
      return page(
          session, directory, leased, List.of(request.name()), facts, Reply.Listing.ONE_NAME);
    }
  }

  Reply.Listing list(Session session, Request.ListDirectory request) {
    try (Item directory = store.export.openDirectory(request.directory())) {
      boolean leased = store.observer.enter(session, directory);
      Facts facts = store.observer.begin();
      List<At.Dirent> entries = At.entries(directory.fd(), request.from(), Limits.LISTING_PAGE);
      long next =
          entries.size() < Limits.LISTING_PAGE
              ? Reply.Listing.END
              : entries.get(entries.size() - 1).next();
      List<Name> names = entries.stream().map(At.Dirent::name).toList();
      return page(session, directory, leased, names, facts, next);
    }
  }

  private Reply.Listing page(
      Session session,
      Item directory,
      boolean leased,
      Collection<Name> names,
      Facts facts,
      long next) {
    Set<Session> audience = Set.of(session);
    facts.attrs().add(store.observer.attr(audience, directory, false));
    names.forEach(name -> store.observer.addEntry(audience, directory, name, leased, facts));
    return new Reply.Listing(facts, next);
  }

  Reply.Bytes readLink(Request.ReadLink request) {
    try (Item item = store.export.open(request.file())) {
      return new Reply.Bytes(Inodes.readLink(item.fd()));
    }
  }

  Reply.Xattrs getXattrs(Request.GetXattrs request) {
    List<Reply.Xattr> xattrs = new ArrayList<>();
    try (Item item = store.export.open(request.file())) {
      long bytes = 0;
      for (byte[] name : Inodes.listXattrs(item.fd())) {
        Optional<byte[]> value =
            XattrNames.isShared(name) ? Inodes.getXattr(item.fd(), name) : Optional.empty();
        if (value.isPresent()) {
          bytes += value.get().length;
          if (bytes > XATTR_BYTES) {
            throw new FsException(Errno.ERANGE, item.path() + " has over 1 MiB of xattrs");
          }
          xattrs.add(new Reply.Xattr(name, value.get()));
        }
      }
    }
    return new Reply.Xattrs(xattrs);
  }
}
