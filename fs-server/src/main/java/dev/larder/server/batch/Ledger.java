package dev.larder.server.batch;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.Text;
import dev.larder.protocol.Version;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.sys.Fd;
import dev.larder.protocol.sys.Posix;
import dev.larder.protocol.sys.Stat;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Sealed;
import dev.larder.server.batch.LedgerRecord.Alias;
import dev.larder.server.batch.LedgerRecord.Entry;
import dev.larder.server.batch.LedgerRecord.Kind;
import dev.larder.server.batch.LedgerRecord.Left;
import dev.larder.server.batch.LedgerRecord.NameNote;
import dev.larder.server.batch.LedgerRecord.Spot;
import dev.larder.server.batch.LedgerRecord.Step;
import dev.larder.server.batch.LedgerRecord.UnseenMove;
import dev.larder.server.support.Reserve;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What the server has made of one journal: its keys, its files, and the results of its latest
 * batch. The file is a log of {@link LedgerRecord}s, which is written anew when it has grown or may
 * have a damaged end. One thread uses it at a time.
 */
public final class Ledger {
  /** How long an editor may take between two steps of a save. */
  static final long SAVE_NANOS = Duration.ofMinutes(1).toNanos();

  private static final Logger LOG = LoggerFactory.getLogger(Ledger.class);
  private static final int FORMAT = 2;

  private static final int SMALL_BYTES = 1 << 20;

  /** As the key that was being made, where the last records may have been lost. */
  private static final long ANY_KEY = -1;

  /** It is not stored, so a restart forgets it. */
  final LateSaves lateSaves = new LateSaves();

  private final Path path;
  private final String boot;
  private final Consumer<Runnable> withRoom;
  private final Map<Long, Alias> aliases = new HashMap<>();
  private final Map<Long, Left> files = new HashMap<>();
  private final Map<Long, UnseenMove> moves = new HashMap<>();
  private final Map<NameKey, UnseenMove> movesByNameLeft = new HashMap<>();
  private final NameNotes notes = new NameNotes();
  private final List<Step> steps = new ArrayList<>();

  // What the change under way has set, which is written with its step.
  private final List<Alias> newAliases = new ArrayList<>();
  private final List<Left> newFiles = new ArrayList<>();
  private final List<UnseenMove> newMoves = new ArrayList<>();

  /** By id, what the file has been vouched for as since the last commit. */
  private final Map<Long, Left> lastVouched = new HashMap<>();

  private long number = -1;
  private long digest;
  private long making;
  private int synced;
  private boolean inDoubt;
  private boolean vouched;

  /** Where the next record goes; -1 if the file lacks something and must be written anew. */
  private long end = -1;

  private long compactSize;
  private @Nullable Stat lastSeen;
  private @Nullable Fd file;

  public Ledger(Path path, String boot) {
    this(path, boot, Runnable::run);
  }

  /** {@code withRoom} runs a write, and again if it can find more room for one that had none. */
  Ledger(Path path, String boot, Consumer<Runnable> withRoom) {
    this.withRoom = withRoom;
    this.path = path;
    this.boot = boot;
    Disk.read(path).ifPresent(bytes -> load(ByteBuffer.wrap(bytes)));
  }

  private void load(ByteBuffer in) {
    Optional<LedgerRecord.Header> header = Sealed.next(LedgerRecord.Header.class, in);
    if (header.isEmpty()) {
      LOG.warn(
          "{} is damaged, so its mount's next changes may make conflict copies",
          Text.printable(path));
    }
    int format = header.map(LedgerRecord.Header::format).orElse(FORMAT);
    if (format > FORMAT) {
      throw new FsException(
          Errno.EIO, "this journal's ledger is from a newer Larder: upgrade the server");
    }
    List<Entry> entries = new ArrayList<>();
    int durable = 0;
    for (var next = nextEntry(format, in); next.isPresent(); next = nextEntry(format, in)) {
      entries.add(next.get());
      durable = next.get().record().kind() == Kind.SYNCED ? entries.size() : durable;
    }
    for (int i = 0; i < entries.size(); i++) {
      LedgerRecord record = entries.get(i).record();
      if (i < durable || record.kind() == Kind.FACT || record.boot().equals(boot)) {
        replay(entries.get(i));
      }
    }
    if (format == 1
        || entries.isEmpty()
        || !entries.get(entries.size() - 1).record().boot().equals(boot)) {
      making = ANY_KEY;
    }
    inDoubt = true;
  }

  private static Optional<Entry> nextEntry(int format, ByteBuffer in) {
    return format == 1
        ? Sealed.next(LedgerRecord.class, in)
            .map(record -> new Entry(record, List.of(), List.of(), 0, 0))
        : Sealed.next(Entry.class, in);
  }

  private void replay(Entry entry) {
    LedgerRecord record = entry.record();
    moveTo(record.number());
    digest = entry.digest();
    making = entry.making();
    entry.notes().forEach(notes::put);
    steps.addAll(record.steps());
    record.aliases().forEach(alias -> aliases.put(alias.key(), alias));
    record.files().forEach(left -> files.put(left.file().id(), left));
    entry.moves().forEach(this::put);
    synced = record.kind() == Kind.SYNCED ? steps.size() : synced;
  }

  private void moveTo(long batch) {
    if (batch != number) {
      number = batch;
      digest = 0;
      steps.clear();
      synced = 0;
    }
  }

  /** The latest batch, or -1. */
  long number() {
    return number;
  }

  /** Of the latest batch's changes; 0 if it is not known. */
  long digest() {
    return digest;
  }

  void setDigest(long latest) {
    digest = latest;
  }

  /** The results of the latest batch's first changes. */
  List<Step> steps() {
    return steps;
  }

  List<Step> unsyncedSteps() {
    return steps.subList(synced, steps.size());
  }

  /** Whether an earlier server may have made changes that it had no time to record. */
  boolean isInDoubt() {
    return inDoubt;
  }

  /** Call it when the name that this key is to get has been found free, or may be replaced. */
  void aboutToMake(long key) {
    if (making != ANY_KEY) {
      making = key;
      appendFact(List.of(), List.of());
    }
  }

  /** Whether what has the name that this key is to get may be from a try that was cut short. */
  boolean mayHaveMade(long key) {
    return making == key || making == ANY_KEY;
  }

  NameNotes notes() {
    return notes;
  }

  /** It holds whether or not the change under way gets its step. */
  void note(NameNote.Kind kind, long key, long id, Spot spot, int mode) {
    NameNote note = new NameNote(kind, key, id, spot, mode, number);
    notes.put(note);
    appendFact(List.of(), List.of(note));
    vouched = true;
  }

  /** False while the disk has no room for results. */
  boolean canRecord() {
    return file != null && end >= 0;
  }

  @Nullable Alias alias(long key) {
    return aliases.get(key);
  }

  @Nullable Left left(long id) {
    return files.get(id);
  }

  @Nullable UnseenMove unseenMove(long id) {
    return moves.get(id);
  }

  @Nullable UnseenMove unseenMoveFrom(Spot spot) {
    return movesByNameLeft.get(new NameKey(spot));
  }

  /** The latest batch's deviations, in the order of its changes. */
  List<Reply.Deviated> deviations() {
    return Stream.concat(
            moves.values().stream().filter(move -> move.batch() == number).map(UnseenMove::undone),
            steps.stream().map(Step::deviation))
        .flatMap(Optional::stream)
        .sorted(Comparator.comparingInt(Reply.Deviated::index))
        .toList();
  }

  /** Forgets the moves that the mount had heard of, and that were over by this time of its own. */
  void forgetUnseenMoves(long known, long time) {
    for (UnseenMove move : List.copyOf(moves.values())) {
      if (move.batch() <= known && move.batch() < number && time - move.time() > SAVE_NANOS) {
        forget(move);
      }
    }
  }

  void setUnseenMove(
      long id, List<Spot> left, Spot now, long time, Optional<Reply.Deviated> undone) {
    UnseenMove move = new UnseenMove(id, List.copyOf(left), now, time, undone, number);
    put(move);
    newMoves.add(move);
  }

  private void put(UnseenMove move) {
    Optional.ofNullable(moves.get(move.file())).ifPresent(this::forget);
    moves.put(move.file(), move);
    move.left().forEach(spot -> movesByNameLeft.put(new NameKey(spot), move));
  }

  private void forget(UnseenMove move) {
    moves.remove(move.file());
    move.left().forEach(spot -> movesByNameLeft.remove(new NameKey(spot), move));
  }

  /** Starts or resumes a batch, with room for so many bytes. All earlier steps are on the disk. */
  void begin(long batch, long known, int bytes) {
    lastVouched.clear();
    if (number < 0 && batch > 1) {
      // The record of the earlier batches is lost, and maybe that of this one.
      making = ANY_KEY;
    }
    moveTo(batch);
    aliases.values().removeIf(alias -> alias.batch() <= known && alias.batch() < batch);
    files.values().removeIf(left -> left.batch() <= known && left.batch() < batch);
    notes.forgetThrough(Math.min(known, batch - 1));
    try {
      if (end < 0 || end > SMALL_BYTES + 2 * compactSize) {
        rewrite();
      }
      // Zeros end the log, and once they are there a full disk cannot keep a result out.
      Fd open = open();
      long size = open.stat().size();
      if (size < end + bytes) {
        withRoom.accept(() -> open.write(size, new byte[(int) (end + bytes - size)]));
      }
    } catch (FsException e) {
      end = -1;
      if (!Reserve.isFull(e)) {
        throw e;
      }
    }
  }

  void setAlias(long key, long id, List<Version> meant) {
    Alias alias = new Alias(key, id, meant, number);
    aliases.put(key, alias);
    newAliases.add(alias);
  }

  void setLeft(Ref at, Version version, Optional<Name> believed) {
    Left left = new Left(at, version, believed, Optional.empty(), number);
    files.put(at.id(), left);
    newFiles.add(left);
    lastVouched.remove(at.id());
  }

  /** Records ahead of a change that the file is as expected, since its stamp is about to move. */
  void vouchFor(Ref at, Version version, LedgerRecord.Shape shape) {
    Left old = files.get(at.id());
    Left left =
        new Left(
            old == null ? at : old.file(),
            version,
            old == null ? Optional.empty() : old.believed(),
            Optional.of(shape),
            number);
    if (!left.equals(lastVouched.put(at.id(), left))) {
      appendFact(List.of(left), List.of());
      vouched = true;
    }
  }

  private void appendFact(List<Left> left, List<NameNote> noted) {
    append(new LedgerRecord(Kind.FACT, number, boot, List.of(), List.of(), left), List.of(), noted);
  }

  /** Makes durable what has been vouched for since the last commit. */
  void syncVouchers() {
    try {
      if (vouched && end >= 0) {
        sync();
      }
    } catch (FsException e) {
      if (!Reserve.isFull(e)) {
        throw e;
      }
    }
  }

  private void sync() {
    // After a failed sync the kernel may have dropped the pages, so the file must be written anew.
    long written = end;
    end = -1;
    open().sync();
    end = written;
  }

  void add(Step step) {
    steps.add(step);
    append(
        new LedgerRecord(Kind.PROGRESS, number, boot, List.of(step), newAliases, newFiles),
        newMoves,
        List.of());
    newMoves.clear();
    newAliases.clear();
    newFiles.clear();
  }

  /** Makes the steps so far durable. What they did is on the disk. */
  void commit() {
    lastVouched.clear();
    append(
        new LedgerRecord(Kind.SYNCED, number, boot, List.of(), List.of(), List.of()),
        List.of(),
        List.of());
    if (end < 0) {
      rewrite();
    } else {
      sync();
    }
    synced = steps.size();
    vouched = false;
  }

  /** Makes durable what has been set outside any step. */
  void commitAll() {
    newAliases.clear();
    newFiles.clear();
    rewrite();
  }

  /** The batch has all its results, so no change is left that may have been made unrecorded. */
  void finish() {
    inDoubt = false;
    making = 0;
  }

  private void append(LedgerRecord record, List<UnseenMove> moved, List<NameNote> noted) {
    if (end >= 0) {
      byte[] bytes = Sealed.seal(new Entry(record, moved, noted, digest, making));
      try {
        open().write(end, bytes);
        end += bytes.length;
      } catch (FsException e) {
        LOG.debug("cannot write to a ledger: {}", e.getMessage());
        end = -1;
      }
    }
  }

  private void rewrite() {
    closeFile();
    end = -1;
    byte[] header = Sealed.seal(new LedgerRecord.Header(FORMAT));
    LedgerRecord state =
        new LedgerRecord(
            Kind.SYNCED,
            number,
            boot,
            steps,
            List.copyOf(aliases.values()),
            List.copyOf(files.values()));
    byte[] all =
        Sealed.seal(new Entry(state, List.copyOf(moves.values()), notes.all(), digest, making));
    withRoom.accept(
        () ->
            Disk.replace(
                path,
                ByteBuffer.allocate(header.length + all.length).put(header).put(all).array(),
                true));
    compactSize = (long) header.length + all.length;
    end = compactSize;
    open();
  }

  private Fd open() {
    if (file == null) {
      file = Fd.open(path, Posix.O_WRONLY);
    }
    return file;
  }

  private void closeFile() {
    if (file != null) {
      file.close();
      file = null;
    }
  }

  /** Closes the file until the next batch. */
  void pause() {
    closeFile();
    lastSeen = Disk.stat(path).orElse(null);
  }

  /** False if another server on shared storage has written the file since the pause. */
  boolean isCurrent() {
    Stat now = Disk.stat(path).orElse(null);
    if (now == null || lastSeen == null) {
      return now == null && lastSeen == null;
    }
    return now.inode() == lastSeen.inode() && now.ctime() == lastSeen.ctime();
  }

  /** A name in the state directory that this journal's batch may use for a moment. */
  Path scratch() {
    return path.resolveSibling(path.getFileName() + Ledgers.SCRATCH);
  }
}
