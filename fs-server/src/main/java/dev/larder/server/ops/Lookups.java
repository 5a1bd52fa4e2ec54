package dev.larder.server.ops;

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
import dev.larder.server.export.Export;
import dev.larder.server.export.Item;
import dev.larder.server.lease.Observer;
import dev.larder.server.session.Session;
import dev.larder.server.store.MappedWrites;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/** Answers questions about names and attributes. */
public final class Lookups {
  /** A directory of this size on disk has at most a few thousand entries. */
  private static final long SMALL_DIRECTORY_BYTES = 32 * 1024;

  private static final int SMALL_DIRECTORY_ENTRIES = 1024;
  private static final int MOST_GUESSES = 256;
  private static final int XATTR_BYTES = Limits.CHUNK_BYTES;

  private final Export export;
  private final Observer observer;
  private final MappedWrites mappedWrites;

  public Lookups(Export export, Observer observer, MappedWrites mappedWrites) {
    this.mappedWrites = mappedWrites;
    this.export = export;
    this.observer = observer;
  }

  public Reply.Found getAttr(Session session, Request.GetAttr request) {
    try (Item item = observer.open(session, request.file())) {
      // An open of a file that the mount has open already asks only this.
      mappedWrites.check(item);
      return new Reply.Found(observer.describe(session, item), item.id());
    }
  }

  public Reply.Listing lookup(Session session, Request.Lookup request) {
    try (Item directory = export.openDirectory(request.directory())) {
      boolean leased = observer.enter(session, directory);
      observer.recallNamed(session, directory, request.name());
      if (leased && request.mayList() && directory.stat().size() <= SMALL_DIRECTORY_BYTES) {
        Facts facts = observer.begin();
        List<At.Dirent> entries = At.entries(directory.fd(), 0, SMALL_DIRECTORY_ENTRIES);
        if (entries.size() < SMALL_DIRECTORY_ENTRIES) {
          Set<Name> names = new LinkedHashSet<>();
          entries.forEach(entry -> names.add(entry.name()));
          names.add(request.name());
          return page(session, directory, true, names, facts, Reply.Listing.END);
        }
      }
      Facts facts = observer.begin();
      return page(
          session, directory, leased, List.of(request.name()), facts, Reply.Listing.ONE_NAME);
    }
  }

  public Reply.Listing checkPath(Session session, Request.CheckPath request) {
    if (request.guesses().size() > MOST_GUESSES
        || request.guesses().stream().mapToLong(group -> group.names().size()).sum()
            > MOST_GUESSES) {
      throw new FsException(Errno.EINVAL, "too many guesses in one check of a path");
    }
    try (Item directory = export.openDirectory(request.directory())) {
      boolean leased = observer.enter(session, directory);
      request.name().ifPresent(name -> observer.recallNamed(session, directory, name));
      Facts facts = observer.begin();
      Reply.Listing reply =
          page(
              session,
              directory,
              leased,
              request.name().stream().toList(),
              facts,
              Reply.Listing.ONE_NAME);
      if (observer.isNeverLeased(directory)) {
        request.guesses().forEach(group -> addGuesses(session, group, facts));
      }
      return reply;
    }
  }

  private void addGuesses(Session session, Request.Siblings group, Facts facts) {
    try (Item directory = group.names().isEmpty() ? null : export.find(group.directory())) {
      // Elsewhere a look may have to recall a delegation, which a guess is not worth.
      if (directory != null && directory.isDirectory() && observer.isNeverLeased(directory)) {
        group
            .names()
            .forEach(name -> observer.addEntry(Set.of(session), directory, name, false, facts));
      }
    } catch (FsException e) {
      // If the mount needs one of these names, it asks for it and gets the error then.
    }
  }

  public Reply.Listing list(Session session, Request.ListDirectory request) {
    try (Item directory = export.openDirectory(request.directory())) {
      boolean leased = observer.enter(session, directory);
      Facts facts = observer.begin();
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
    facts.attrs().add(observer.attr(audience, directory, false));
    names.forEach(name -> observer.addEntry(audience, directory, name, leased, facts));
    return new Reply.Listing(facts, next);
  }

  public Reply.Space space() {
    return export.measureSpace();
  }

  public Reply.Bytes readLink(Session session, Request.ReadLink request) {
    try (Item item = observer.open(session, request.file())) {
      return new Reply.Bytes(Inodes.readLink(item.fd()));
    }
  }

  public Reply.Xattrs getXattrs(Session session, Request.GetXattrs request) {
    List<Reply.Xattr> xattrs = new ArrayList<>();
    try (Item item = observer.open(session, request.file())) {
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
