package dev.larder.proxy.git;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.larder.protocol.Name;
import dev.larder.protocol.journal.ConflictNames;
import dev.larder.protocol.journal.Git;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.Map;
import java.util.NavigableSet;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.stream.Stream;

/**
 * Merges two sides' refs by their values, whichever file holds them, and gives the checkout to one
 * side whole. In doubt it keeps a ref, or makes one: a branch too many loses nothing.
 */
public final class RepositoryMerge {
  /**
   * What to do on the server, where nothing else of {@link Sides#changed} is to arrive.
   *
   * @param taken files that get our content
   * @param written files that get this content
   * @param conflicts for each ref that keeps their value, the new one that has ours
   */
  public record Plan(
      Set<String> removed,
      Set<String> taken,
      Map<String, String> written,
      Map<String, String> conflicts) {}

  private enum Verdict {
    SAME,
    OURS,
    THEIRS,
    BOTH
  }

  private static final String HEAD = "HEAD";
  private static final String INDEX = "index";
  private static final String STASH = "refs/stash";
  private static final String LOGS = "logs/";
  private static final String SYMBOLIC = "ref: ";

  /** Leaves room in a name for the mark of a conflict, and for git's ".lock". */
  private static final int LONGEST_STEM = 180;

  private final Sides sides;
  private final ConflictNames copies;
  private final Map<String, String> theirPacked;
  private final NavigableSet<String> theirRefs = new TreeSet<>();

  /** The refs that pending changes may have moved. A deleted one has no value. */
  private final Map<String, Optional<String>> ours = new TreeMap<>();

  private final Map<String, Verdict> verdicts = new TreeMap<>();
  private final Plan plan =
      new Plan(
          new TreeSet<>(), new LinkedHashSet<>(), new LinkedHashMap<>(), new LinkedHashMap<>());

  private RepositoryMerge(Sides sides, ConflictNames copies) {
    this.sides = sides;
    this.copies = copies;
    theirPacked = PackedRefs.parse(sides.theirs(PackedRefs.NAME).orElse(""));
    theirRefs.addAll(theirPacked.keySet());
    sides.onServer().stream().filter(RepositoryMerge::isRef).forEach(theirRefs::add);
  }

  public static Plan of(Sides sides, ConflictNames copies) {
    RepositoryMerge merge = new RepositoryMerge(sides, copies);
    merge.findOurRefs();
    merge.ours.forEach((ref, value) -> merge.verdicts.put(ref, merge.judge(ref, value)));
    merge.settleCheckout();
    merge.deleteRefs();
    merge.ours.forEach((ref, value) -> value.ifPresent(it -> merge.settle(ref, it)));
    return merge.plan;
  }

  private static boolean isRef(String name) {
    return name.startsWith("refs/") && Git.Role.of(name) == Git.Role.REF;
  }

  private boolean isChanged(String name) {
    return sides.changed().contains(name);
  }

  private void findOurRefs() {
    Map<String, String> packed = PackedRefs.parse(sides.ours(PackedRefs.NAME).orElse(""));
    Set<String> refs = new HashSet<>(packed.keySet());
    sides.changed().stream().filter(RepositoryMerge::isRef).forEach(refs::add);
    if (isChanged(PackedRefs.NAME)) {
      refs.addAll(theirPacked.keySet());
    }
    for (String ref : refs) {
      Optional<String> value =
          sides.ours(ref).map(String::strip).or(() -> Optional.ofNullable(packed.get(ref)));
      boolean isOverridden = !isChanged(ref) && !isChanged(LOGS + ref) && sides.wasKnown(ref);
      // gc removes a ref's file too, perhaps after its packed-refs has left the journal.
      boolean mayBePacked =
          value.isEmpty()
              && !isChanged(PackedRefs.NAME)
              && !(isChanged(LOGS + ref) && !sides.hasContent(LOGS + ref));
      if (!isOverridden && !mayBePacked) {
        ours.put(ref, value);
      }
    }
  }

  private Optional<String> theirValue(String ref) {
    return sides.theirs(ref).map(String::strip).or(() -> Optional.ofNullable(theirPacked.get(ref)));
  }

  private Verdict judge(String ref, Optional<String> value) {
    Optional<String> theirs = theirValue(ref);
    if (value.equals(theirs)) {
      return Verdict.SAME;
    } else if (theirs.isEmpty() || isAsWeFoundIt(ref)) {
      return Verdict.OURS;
    } else if (value.isEmpty()) {
      return Verdict.THEIRS;
    }
    boolean weMovedOn = ourLog(ref).hasLeft(theirs.get(), theirLog(ref));
    boolean theyMovedOn = theirLog(ref).hasLeft(value.get(), ourLog(ref));
    if (weMovedOn != theyMovedOn) {
      return weMovedOn ? Verdict.OURS : Verdict.THEIRS;
    }
    // The next fetch sets these anyway.
    return ref.startsWith("refs/remotes/") ? Verdict.THEIRS : Verdict.BOTH;
  }

  // What a pending change expects is exact. What the mount last heard may be newer than its work.
  private boolean isAsWeFoundIt(String ref) {
    return sides.isUntouched(ref)
        && (sides.onServer().contains(ref) ? isChanged(ref) : sides.isUntouched(PackedRefs.NAME))
        && (!isChanged(LOGS + ref) || sides.isUntouched(LOGS + ref));
  }

  private Reflog ourLog(String ref) {
    return Reflog.of(sides.ours(LOGS + ref));
  }

  private Reflog theirLog(String ref) {
    return Reflog.of(sides.theirs(LOGS + ref));
  }

  /** An index beside another commit than its own would stage the undoing of that commit. */
  private void settleCheckout() {
    String theirHead = sides.theirs(HEAD).orElse("").strip();
    String ourHead = sides.ours(HEAD).map(String::strip).orElse(theirHead);
    Verdict ofOurBranch = verdicts.getOrDefault(branchOf(ourHead), Verdict.SAME);
    boolean hasLog = isChanged(LOGS + HEAD);
    boolean theyMoved =
        !sides.isUntouched(HEAD)
            || (hasLog
                && !sides.isUntouched(LOGS + HEAD)
                && theirLog(HEAD).isAheadOf(ourLog(HEAD)));
    boolean weMoved =
        isChanged(HEAD)
            || ofOurBranch == Verdict.OURS
            || (hasLog && ourLog(HEAD).isAheadOf(theirLog(HEAD)));
    boolean keepsOurBranch = ofOurBranch == Verdict.SAME || ofOurBranch == Verdict.OURS;
    if (!theyMoved && keepsOurBranch && (weMoved || sides.isUntouched(INDEX))) {
      sides.changed().stream()
          .filter(name -> Git.Role.of(name) == Git.Role.CHECKOUT)
          .forEach(this::takeOurs);
      return;
    }
    String theirBranch = branchOf(theirHead);
    if (sides.onServer().contains(INDEX) && theirRefs.contains(theirBranch)) {
      verdicts.replace(theirBranch, Verdict.OURS, Verdict.BOTH);
    }
    if (!ourHead.startsWith(SYMBOLIC) && !ourHead.equals(theirHead)) {
      copy(HEAD, "refs/heads/detached", ourHead);
    }
  }

  private static String branchOf(String head) {
    return head.startsWith(SYMBOLIC) ? head.substring(SYMBOLIC.length()) : "";
  }

  private void takeOurs(String name) {
    if (sides.hasContent(name)) {
      plan.taken.add(name);
    } else if (isChanged(name) && sides.onServer().contains(name)) {
      plan.removed.add(name);
    }
  }

  private void deleteRefs() {
    Set<String> deleted = new HashSet<>();
    ours.forEach(
        (ref, value) -> {
          if (value.isEmpty() && verdicts.get(ref) == Verdict.OURS) {
            deleted.add(ref);
            Stream.of(ref, LOGS + ref)
                .filter(sides.onServer()::contains)
                .forEach(plan.removed::add);
          }
        });
    theirRefs.removeAll(deleted);
    if (deleted.stream().anyMatch(theirPacked::containsKey)) {
      plan.written.put(
          PackedRefs.NAME,
          PackedRefs.without(deleted, sides.theirs(PackedRefs.NAME).orElseThrow()));
    }
  }

  private void settle(String ref, String value) {
    Verdict verdict = verdicts.get(ref);
    if (verdict == Verdict.OURS && clashes(ref)) {
      String[] parts = ref.split("/", 3);
      copy(
          ref,
          parts.length < 3 ? ref : parts[0] + "/" + parts[1] + "/" + parts[2].replace('/', '-'),
          value);
    } else if (verdict == Verdict.OURS) {
      takeOurs(LOGS + ref);
      plan.written.put(ref, value + "\n");
    } else if (verdict == Verdict.SAME && sides.isUntouched(LOGS + ref)) {
      takeOurs(LOGS + ref);
    } else if (verdict == Verdict.BOTH && ref.equals(STASH)) {
      Reflog stack =
          theirLog(ref).reaching(theirValue(ref).orElseThrow()).under(ourLog(ref).reaching(value));
      plan.written.put(LOGS + ref, stack.text());
      plan.written.put(ref, stack.last() + "\n");
    } else if (verdict == Verdict.BOTH) {
      copy(ref, ref, value);
    }
  }

  /** git cannot have both {@code a} and {@code a/b}. */
  private boolean clashes(String ref) {
    for (int slash = ref.indexOf('/'); slash >= 0; slash = ref.indexOf('/', slash + 1)) {
      if (theirRefs.contains(ref.substring(0, slash))) {
        return true;
      }
    }
    String below = theirRefs.ceiling(ref + "/");
    return below != null && below.startsWith(ref + "/");
  }

  private void copy(String ref, String namedAfter, String value) {
    int start = namedAfter.lastIndexOf('/') + 1;
    byte[] last =
        namedAfter
            .substring(start, Math.min(namedAfter.length(), start + LONGEST_STEM))
            .getBytes(ISO_8859_1);
    String copy;
    int attempt = 1;
    do {
      copy =
          namedAfter.substring(0, start)
              + new String(copies.of(Name.of(last), attempt++).bytes(), ISO_8859_1);
    } while (!theirRefs.add(copy));
    plan.written.put(copy, value + "\n");
    plan.conflicts.put(ref, copy);
  }
}
