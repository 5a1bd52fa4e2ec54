package dev.larder.protocol.wire;

import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import java.util.List;
import java.util.Optional;

/** The messages of {@link Capability#CONFLICT_SIDES}, with which a kept version can be settled. */
public interface ConflictMessages {
  /**
   * What is known of a kept version beyond its {@link Reply.Conflict}.
   *
   * @param mount the one that has set it aside, or else replaced it; empty if that is not known
   * @param isAside whether it was that mount's conflict copy. No retention limit then applies.
   * @param partOf the kept database whose journal it is, or 0
   * @param mode 0 if it is not known
   * @param hasBase whether the server has the version that both sides began from
   */
  record Sides(String mount, boolean isAside, long partOf, int mode, boolean hasBase) {
    public static final Sides UNKNOWN = new Sides("", false, 0, 0, false);
  }

  record Described(Reply.Conflict conflict, Sides sides) {}

  /** Lists the newest kept conflicts. */
  record ListConflictSides() implements Request<ConflictSides> {}

  record ConflictSides(List<Described> conflicts) implements Reply {}

  /** Follows a publish that was answered with {@link Reply.Outcome#REPLACED_UNSEEN}. */
  record ClaimConflict(Request.Op publish, String mount, Optional<Request.Patch> base)
      implements Request<Reply.Done> {}

  /**
   * Keeps a conflict copy's content as a conflict of {@code path}, and leaves the copy alone.
   *
   * @param stamp that the copy must still have. It becomes the conflict's id.
   */
  record SetAside(
      Ref copy,
      long stamp,
      RemotePath path,
      String mount,
      long partOf,
      Optional<Request.Patch> base)
      implements Request<Reply.Done> {}

  /** Reads one chunk of the version that a conflict's sides began from. */
  record ReadConflictBase(long id, long offset) implements Request<Reply.Bytes> {}

  /**
   * Copies content that is about to lose a conflict into the history of {@code path}.
   *
   * @param file where the content is in the tree, if it is
   * @param id of the kept conflict that has the content otherwise
   * @param total the bytes of all that one command wants kept, with this
   */
  record KeepLoser(RemotePath path, Optional<Ref> file, long id, long total)
      implements Request<LoserKept> {}

  /** It is not kept if history is off there, or has too little room. */
  record LoserKept(boolean isKept) implements Reply {}
}
