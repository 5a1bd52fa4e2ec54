package dev.larder.proxy.files.commit;

import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.proxy.files.inode.DirEntry;
import dev.larder.proxy.files.inode.Inode;
import dev.larder.proxy.files.writeback.Recorder;
import dev.larder.proxy.remote.Answer;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;

/**
 * One kind of change of names or attributes: what it concerns, its form in the journal, and its
 * request. {@link Committer} does everything that the kinds have in common.
 *
 * @param <T> what the program's call gets
 */
public interface LocalChange<T> {
  /**
   * What a change concerns.
   *
   * @param names those that it gives or takes
   * @param subject the existing file that it moves, links or changes
   * @param victim the file that loses its name
   */
  record Scope(List<DirEntry> names, @Nullable Inode subject, @Nullable Inode victim) {
    static Scope of(DirEntry name) {
      return new Scope(List.of(name), null, null);
    }

    static Scope of(Inode subject) {
      return new Scope(List.of(), subject, null);
    }

    List<Inode> files() {
      List<Inode> files = new ArrayList<>(2);
      if (subject != null) {
        files.add(subject);
      }
      if (victim != null) {
        files.add(victim);
      }
      return files;
    }
  }

  /** The journal, for one attempt. */
  interface Log {
    /** Returns whether it logged the change. See {@link Recorder#record}. */
    boolean record(
        Recorder.@Nullable Content content, LongFunction<Recorder.@Nullable Decision> decide);
  }

  /** The server. Every attempt has the same number, so the change applies once. */
  interface Server {
    Answer<Reply.Changed> call(Function<Request.Op, Request<Reply.Changed>> request);
  }

  Scope scope();

  Route.Loggable loggable();

  default boolean isDeferrable() {
    return false;
  }

  /** Returns null if it cannot be deferred now. */
  default @Nullable T defer() {
    return null;
  }

  /** Returns null if it cannot be logged now. The server then has the say, also on any error. */
  @Nullable T log(Log log);

  /** The server has all earlier changes by now, and the subject. */
  T send(Server server);
}
