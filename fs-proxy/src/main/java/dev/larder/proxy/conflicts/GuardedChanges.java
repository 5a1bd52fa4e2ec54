package dev.larder.proxy.conflicts;

import dev.larder.protocol.Errno;
import dev.larder.protocol.Facts;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Text;
import dev.larder.protocol.Threads;
import dev.larder.protocol.journal.Change;
import dev.larder.protocol.journal.Expected;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.Filesystem;
import dev.larder.proxy.journal.ConflictList;
import dev.larder.proxy.remote.Remote;
import java.io.IOException;
import java.io.InputStream;
import java.security.SecureRandom;
import java.util.List;
import java.util.Optional;

/**
 * Makes changes on the server only if their files are still as they were sighted. Each goes as a
 * journal of one change, so the server does it whole and once, and never over someone's edit. To
 * the programs on this mount it is another machine's change.
 */
public final class GuardedChanges {
  /** Sets the names of this class's conflict copies, which it takes back, apart from the user's. */
  private static final String HOST = "resolve-" + ConflictList.HOST;

  private static final int LOOKS = 100;
  private static final long LOOK_MILLIS = 25;

  /** No file has this key, so the server goes by the path. */
  private static final long UNKNOWN_DIRECTORY = 2 * Change.FIRST_LOCAL_KEY - 1;

  private final Remote remote;
  private final Filesystem fs;
  private final SecureRandom journals = new SecureRandom();

  GuardedChanges(Remote remote, Filesystem fs) {
    this.remote = remote;
    this.fs = fs;
  }

  /** Asks the server. What programs read afterwards is at least as new. */
  public Sighting look(RemotePath path) {
    return look(new Place(0, path));
  }

  private Sighting look(Place place) {
    remote.awaitEarlierChanges();
    Sighting seen = lookOnce(place);
    for (int looks = 1; looks < LOOKS && seen.expected().version().isProvisional(); looks++) {
      Threads.sleep(LOOK_MILLIS);
      seen = lookOnce(place);
    }
    fs.settle();
    return seen;
  }

  private Sighting lookOnce(Place place) {
    RemotePath parent = place.path().parent();
    try {
      long directory =
          place.directory() == 0 || Change.isLocalKey(place.directory())
              ? remote.call(new Request.GetAttr(new Ref(0, parent))).reply().id()
              : place.directory();
      Facts facts =
          remote
              .call(new Request.Lookup(new Ref(directory, parent), place.name(), false))
              .reply()
              .facts();
      return new Sighting(new Place(directory, place.path()), facts.named(directory, place.name()));
    } catch (FsException e) {
      if (!e.is(Errno.ENOENT, Errno.ESTALE, Errno.ENOTDIR)) {
        throw e;
      }
      return new Sighting(new Place(UNKNOWN_DIRECTORY, place.path()), Optional.empty());
    }
  }

  /** Applies a write or a new file with this content, as {@link #apply(Change)} does. */
  public boolean apply(Change change, InputStream content) throws IOException {
    try (StagedContent staged = new StagedContent(remote, content)) {
      return apply(change.withContent(staged.patch()));
    }
  }

  /** Returns false, with nothing changed, if someone else has come first. */
  public boolean apply(Change change) {
    // What was read of a file that is being written here is not the version that was sighted.
    if (fs.writeBack.inUse.isBeingWritten(change.file().key())
        || fs.writeBack.inUse.isBeingWritten(change.replaced().key())) {
      return false;
    }
    boolean givesName = change.kind() == Change.Kind.CREATE || change.isMove();
    Expected wanted = givesName ? change.replaced() : change.file();
    Expected found = look(change.newPlace()).expected();
    if (found.key() != wanted.key()
        || !(found.version().sameContent(wanted.version()) || found.equals(wanted))) {
      return false;
    }
    Reply.Applied reply = send(change);
    if (change.isMove() && has(reply, Reply.Deviation.YIELDED)) {
      reply = sendFromNewPlace(change, reply);
    }
    if (has(reply, Reply.Deviation.CONFLICT)) {
      takeBack(change, reply);
    }
    return reply.deviations().isEmpty();
  }

  // An answer to a move that gave way says where the file is now.
  private Reply.Applied sendFromNewPlace(Change move, Reply.Applied reply) {
    long id = reply.files().stream().mapToLong(Reply.Settled::id).findFirst().orElse(0);
    return reply.facts().entries().stream()
        .filter(entry -> id != 0 && entry.id() == id)
        .findFirst()
        .map(
            entry -> new Place(entry.directory(), move.place().path().parent().child(entry.name())))
        .map(
            place -> send(new Sighting(place, reply.facts().attr(id)).move(move.kind(), move.to())))
        .orElse(reply);
  }

  // The name was taken in the last instant, and the server has put our file beside it.
  private void takeBack(Change change, Reply.Applied reply) {
    Sighting copy = look(reply.deviations().get(0).path());
    if (reply.files().stream().anyMatch(file -> file.id() == copy.expected().key())) {
      send(
          change.kind() == Change.Kind.RENAME
              ? copy.move(change.kind(), change.place())
              : copy.removal());
    }
  }

  private Reply.Applied send(Change change) {
    if (!remote.speaksWriteBack() && remote.isConnected()) {
      throw new FsException(
          Errno.EOPNOTSUPP, "the server is too old for this: upgrade it, or use 'larder recover'");
    }
    long journal = journals.nextLong(1, Long.MAX_VALUE);
    Request.Batch batch = new Request.Batch(journal, 1, 0, HOST, List.of(change));
    Reply.Applied reply;
    try {
      reply = remote.call(Request.Lane.DEMAND, batch).reply();
    } finally {
      fs.settle();
    }
    remote.tell(new Request.DropJournal(journal));
    if (reply.needsStage()) {
      throw new FsException(Errno.EIO, "the server has lost the upload; try again");
    } else if (has(reply, Reply.Deviation.REFUSED)) {
      throw new FsException(
          Errno.EIO, "the server refuses: " + Text.printable(reply.deviations().get(0).message()));
    }
    return reply;
  }

  private static boolean has(Reply.Applied reply, Reply.Deviation kind) {
    return reply.deviations().stream().anyMatch(each -> each.kind() == kind);
  }
}
