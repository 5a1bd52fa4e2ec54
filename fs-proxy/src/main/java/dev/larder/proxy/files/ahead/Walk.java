package dev.larder.proxy.files.ahead;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Blocks;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.proxy.metadata.Known;
import dev.larder.proxy.metadata.Listed;
import dev.larder.proxy.metadata.Metadata;
import java.util.Collection;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.LongPredicate;
import org.jspecify.annotations.Nullable;

/** What one walk has done, and the choice of what to fetch for it. {@link ReadAhead} guards it. */
final class Walk {
  /** The most names that are listed ahead. */
  static final int MOST_NAMES = 16_384;

  private static final int FIRST_NAMES = 256;
  private static final int NAMES_PER_DIRECTORY = 32;
  private static final long FIRST_BYTES = 2 << 20;
  private static final long BYTES_PER_FILE = 128 << 10;
  private static final int OPENS_BEFORE_GUESSING = 3;

  /** A walk that remembers this many files and directories gives way to a new one. */
  private static final int MOST_REMEMBERED = 50_000;

  /** Files are fetched only for so long after an open, in case the walk goes on without any. */
  private static final long READING_MILLIS = 1000;

  final Window names = new Window(FIRST_NAMES, NAMES_PER_DIRECTORY, FIRST_NAMES, Limits.TREE_NAMES);
  final Window bytes =
      new Window(FIRST_BYTES, BYTES_PER_FILE, FileBatch.BYTES / 2, FileBatch.BYTES);
  final long epoch;

  // Requests under way.
  int listRequests;
  int fileRequests;

  private final Metadata metadata;
  private final Listings listings;
  private final SmallFiles files;
  private final Frontier unlisted;
  private final Frontier unread;
  private final Habits habits = new Habits();
  private final Set<Long> entered = new HashSet<>();
  private final Set<Long> listedByPrograms = new HashSet<>();
  private final Set<Long> skipped = new HashSet<>();
  private final Set<Integer> readers = new HashSet<>();

  // Each from the walk's directory up to its scope.
  private List<Ref> listingWay = List.of();
  private List<Ref> readingWay = List.of();

  /** The directory with the most opens. */
  private @Nullable Ref busiest;

  private @Nullable Name lastOpened;
  private long readsUntil;

  Walk(long epoch, Metadata metadata, Listings listings, SmallFiles files) {
    this.epoch = epoch;
    this.metadata = metadata;
    this.listings = listings;
    this.files = files;
    unlisted = new Frontier(listings::current, false);
    unread = new Frontier(listings::current, true);
  }

  boolean isTooLong() {
    return habits.opens() + entered.size() + unlisted.size() + unread.size() > MOST_REMEMBERED;
  }

  /**
   * A program has come to the first directory of the way. Returns whether that calls for listings.
   *
   * @param guessedNames its names if it was listed ahead, else 0
   */
  boolean enter(List<Ref> way, boolean lists, int guessedNames, boolean isMissing) {
    long directory = way.get(0).id();
    if (lists) {
      listedByPrograms.add(directory);
    }
    if (!entered.add(directory) || (guessedNames == 0 && !isMissing)) {
      return false;
    }
    names.used(guessedNames, guessedNames > 0, MOST_NAMES);
    if (isMissing) {
      unlisted.missedIn(directory);
    }
    listingWay = way;
    return entered.size() > 1;
  }

  /**
   * A program opens a file that was not cached before the walk. Returns whether that calls for
   * more.
   *
   * @param limit the most bytes that may be fetched ahead
   */
  boolean open(
      int thread, List<Ref> way, Listed file, long size, boolean wasGuessed, long limit, long now) {
    long directory = way.get(0).id();
    if (habits.hasOpened(file.id())) {
      return false;
    }
    if (habits.note(directory, listedByPrograms.contains(directory), file, wasGuessed)) {
      unread.startOver(habits.order());
    } else if (!wasGuessed) {
      unread.missedIn(directory);
    }
    bytes.used(size, wasGuessed, limit);
    if (busiest == null || habits.opensIn(directory) > habits.opensIn(busiest.id())) {
      busiest = way.get(0);
    }
    // A program's first file may be its only one, and have nothing to do with this walk.
    boolean isStranger =
        readers.add(thread) && !wasGuessed && habits.opensIn(directory) < OPENS_BEFORE_GUESSING;
    if (isStranger || habits.opens() < OPENS_BEFORE_GUESSING) {
      return false;
    }
    readingWay = way;
    lastOpened = file.name();
    readsUntil = now + READING_MILLIS;
    return true;
  }

  void skip(Collection<Long> directories) {
    skipped.addAll(directories);
  }

  /** The nearest directories that are neither listed nor about to be. */
  List<Ref> nextDirectories(LongPredicate isArriving) {
    Map<Long, Ref> roots = new LinkedHashMap<>();
    unlisted.search(
        listingWay,
        null,
        true,
        directory -> {
          boolean isWanted = mayBeListed(directory);
          if (isWanted && !isArriving.test(directory.id())) {
            roots.put(directory.id(), directory);
          }
          return isWanted;
        });
    return List.copyOf(roots.values());
  }

  private boolean mayBeListed(Ref directory) {
    return !skipped.contains(directory.id()) && listings.isWanted(directory.id());
  }

  /** The nearest files that the walk is likely to open, up to so many bytes. */
  FileBatch nextFiles(long room, long largest, long now) {
    FileBatch batch = new FileBatch(room);
    if (readingWay.isEmpty() || now > readsUntil) {
      return batch;
    }
    Frontier.Visitor visitor =
        new Frontier.Visitor() {
          @Override
          public boolean file(Ref directory, Listed file) {
            Attr attr = attrIfWanted(file, largest);
            return attr == null
                || batch.add(new Ref(file.id(), directory.path().child(file.name())), attr.size());
          }

          @Override
          public boolean unlisted(Ref directory) {
            return mayBeListed(directory);
          }
        };
    boolean descends = habits.crossesDirectories();
    unread.search(readingWay, lastOpened, descends, visitor);
    if (!descends && busiest != null) {
      // A program that picks files keeps coming back to where it has found most.
      unread.search(List.of(busiest), null, false, visitor);
    }
    habits.noteGuessed(batch.files().size());
    return batch;
  }

  private @Nullable Attr attrIfWanted(Listed file, long largest) {
    Known known =
        habits.wants(file.name()) && !habits.hasOpened(file.id()) ? metadata.peek(file.id()) : null;
    return known != null
            && known.validMillis() > 0
            && Blocks.wholePages(known.attr().size()) <= largest
            && files.isWanted(known.attr())
        ? known.attr()
        : null;
  }
}
