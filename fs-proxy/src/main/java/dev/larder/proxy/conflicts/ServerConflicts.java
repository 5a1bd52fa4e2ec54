package dev.larder.proxy.conflicts;

import dev.larder.protocol.Limits;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.protocol.Text;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Capability;
import dev.larder.protocol.wire.ConflictMessages;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.cache.MergeBases;
import dev.larder.proxy.journal.ConflictList;
import dev.larder.proxy.remote.Remote;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;

/** The versions that the server keeps out of the tree, and what mounts have told it of them. */
final class ServerConflicts {
  private final Remote remote;

  /** Names this mount to the server, also after a remount. */
  private final String self;

  private volatile List<ConflictMessages.Described> latest = List.of();

  ServerConflicts(Remote remote, Path mountPoint) {
    this.remote = remote;
    self = ConflictList.HOST + ":" + mountPoint;
  }

  /** Asks the server. */
  List<OpenConflict> list() {
    return list(true);
  }

  /** A database's journal is alone for a moment while the two are set aside, or settled. */
  List<OpenConflict> listWithoutLoneJournals() {
    return list(false);
  }

  private List<OpenConflict> list(boolean withLoneJournals) {
    List<ConflictMessages.Described> all =
        remote.has(Capability.CONFLICT_SIDES)
            ? remote.call(new ConflictMessages.ListConflictSides()).reply().conflicts()
            : remote.call(new Request.ListConflicts()).reply().conflicts().stream()
                .map(each -> new ConflictMessages.Described(each, ConflictMessages.Sides.UNKNOWN))
                .toList();
    latest = all;
    Set<Long> ids = all.stream().map(each -> each.conflict().id()).collect(Collectors.toSet());
    Map<Long, List<ConflictMessages.Described>> parts =
        all.stream().collect(Collectors.groupingBy(each -> each.sides().partOf()));
    return all.stream()
        .filter(
            each ->
                withLoneJournals
                    ? !ids.contains(each.sides().partOf())
                    : each.sides().partOf() == 0)
        .map(
            each ->
                describe(
                    each.conflict(),
                    each.sides(),
                    parts.getOrDefault(each.conflict().id(), List.of())))
        .toList();
  }

  private OpenConflict describe(
      Reply.Conflict conflict,
      ConflictMessages.Sides sides,
      List<ConflictMessages.Described> parts) {
    return new OpenConflict(
        idOf(conflict.id()),
        OpenConflict.Kind.KEPT,
        conflict.path(),
        RemotePath.ROOT,
        sides.isAside() == sides.mount().equals(self),
        Optional.empty(),
        parts.stream()
            .map(
                part ->
                    new OpenConflict.Companion(part.conflict().path(), idOf(part.conflict().id())))
            .toList(),
        sides.mode(),
        sides.hasBase(),
        Text.printable(sides.mount().replaceFirst("(?s):.*", "")),
        conflict.time(),
        Text.printable(conflict.reason()));
  }

  static String idOf(long number) {
    return "c" + Disk.nameOf(number);
  }

  /** The paths whose copies this mount has set aside, as of the last {@link #list}. */
  List<RemotePath> ownAside() {
    return latest.stream()
        .filter(
            each ->
                each.sides().isAside()
                    && each.sides().partOf() == 0
                    && each.sides().mount().equals(self))
        .map(each -> each.conflict().path())
        .toList();
  }

  /** Says that this publish is the one that replaced a version unseen. */
  void claim(Request.Op publish, Optional<byte[]> base) {
    sendWith(base, patch -> new ConflictMessages.ClaimConflict(publish, self, patch));
  }

  /** Has the server keep a conflict copy's content. Its id is the stamp of the copy's version. */
  void keep(Sighting copy, RemotePath path, long partOf, Optional<byte[]> base) {
    Ref file = new Ref(copy.expected().key(), copy.place().path());
    sendWith(
        base,
        patch ->
            new ConflictMessages.SetAside(
                file, copy.expected().version().stamp(), path, self, partOf, patch));
  }

  private void sendWith(
      Optional<byte[]> base, Function<Optional<Request.Patch>, Request<Reply.Done>> request) {
    try (StagedContent staged =
        new StagedContent(remote, new ByteArrayInputStream(base.orElse(new byte[0])))) {
      remote.call(Request.Lane.DEMAND, request.apply(base.map(unused -> staged.patch())));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  byte[] baseOf(long number) {
    ByteArrayOutputStream base = new ByteArrayOutputStream();
    byte[] chunk;
    do {
      ConflictMessages.ReadConflictBase request =
          new ConflictMessages.ReadConflictBase(number, base.size());
      chunk = remote.call(Request.Lane.DEMAND, request).reply().data();
      base.writeBytes(chunk);
    } while (chunk.length == Limits.CHUNK_BYTES && base.size() <= MergeBases.MOST_BYTES);
    return base.toByteArray();
  }

  void drop(long number) {
    remote.call(new Request.DropConflict(number));
  }
}
