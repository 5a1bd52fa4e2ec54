package dev.larder.proxy.files.ahead;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Name;
import dev.larder.proxy.metadata.Listed;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** What a walk's opens so far say about its next ones. */
final class Habits {
  /** The order in which a program takes a directory's entries. */
  enum Order {
    LISTING,
    NAME,
    /** As cp does. */
    INODE;

    void sort(List<Listed> names) {
      if (this != LISTING) {
        names.sort(this::compare);
      }
    }

    int compare(Listed one, Listed other) {
      // On ordinary disks, the low half of an id is the inode number.
      return this == NAME
          ? Arrays.compareUnsigned(one.name().bytes(), other.name().bytes())
          : Integer.compareUnsigned((int) one.id(), (int) other.id());
    }
  }

  /** A program that opens files of more kinds than this is taken to want all. */
  private static final int MOST_KINDS = 3;

  private static final int SURE_SCORE = 4;
  private static final int HIGHEST_SCORE = 16;
  private static final int PENALTY = 4;
  private static final int TELLING_GUESSES = 16;
  private static final int SCATTERED_DIRECTORIES = 8;

  private final Set<String> kinds = new HashSet<>();
  private final Set<Long> opened = new HashSet<>();
  private final Map<Long, Integer> opensIn = new HashMap<>();
  private Order order = Order.LISTING;
  private int nameScore;
  private int inodeScore;
  private @Nullable Listed last;
  private long lastDirectory;
  private long opensAfterListing;
  private long guessed;
  private long guessesUsed;
  private boolean usesMostGuesses;

  boolean hasOpened(long file) {
    return opened.contains(file);
  }

  int opens() {
    return opened.size();
  }

  int opensIn(long directory) {
    return opensIn.getOrDefault(directory, 0);
  }

  /** Returns whether earlier choices of files are outdated by this open. */
  boolean note(long directory, boolean wasListed, Listed file, boolean wasGuessed) {
    opensAfterListing += wasListed ? 1 : 0;
    opened.add(file.id());
    opensIn.merge(directory, 1, Integer::sum);
    guessesUsed += wasGuessed ? 1 : 0;
    usesMostGuesses |= guessed >= TELLING_GUESSES && 4 * guessesUsed >= 3 * guessed;
    if (last != null && lastDirectory == directory) {
      nameScore = score(nameScore, Order.NAME.compare(last, file));
      inodeScore = score(inodeScore, Order.INODE.compare(last, file));
    }
    last = file;
    lastDirectory = directory;
    Order before = order;
    order = wasGuessed ? order : likeliestOrder();
    boolean isNewKind = kinds.size() <= MOST_KINDS && kinds.add(kindOf(file.name()));
    return isNewKind || order != before;
  }

  private static int score(int score, int comparison) {
    return comparison < 0 ? Math.min(HIGHEST_SCORE, score + 1) : Math.max(0, score - PENALTY);
  }

  private Order likeliestOrder() {
    if ((order == Order.NAME && nameScore > 0) || (order == Order.INODE && inodeScore > 0)) {
      return order;
    }
    return nameScore >= SURE_SCORE
        ? Order.NAME
        : inodeScore >= SURE_SCORE ? Order.INODE : Order.LISTING;
  }

  void noteGuessed(int files) {
    guessed += files;
  }

  Order order() {
    return order;
  }

  /**
   * Whether it reads what it lists, uses most guesses, or moves on before guesses in one directory
   * can help.
   */
  boolean crossesDirectories() {
    return 2 * opensAfterListing > opened.size()
        || usesMostGuesses
        || (opensIn.size() >= SCATTERED_DIRECTORIES && opened.size() < 2 * opensIn.size());
  }

  boolean wants(Name name) {
    return kinds.size() > MOST_KINDS || kinds.contains(kindOf(name));
  }

  private static String kindOf(Name name) {
    String text = new String(name.bytes(), ISO_8859_1);
    int dot = text.lastIndexOf('.');
    return dot <= 0 ? "" : text.substring(dot);
  }
}
