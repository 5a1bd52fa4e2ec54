package dev.larder.proxy.fuse;

import static java.util.Objects.requireNonNull;

import dev.larder.protocol.Name;
import dev.larder.proxy.files.Caller;
import dev.larder.proxy.files.Entry;
import dev.larder.proxy.files.Processes;
import dev.larder.proxy.files.Tree;
import dev.larder.proxy.files.watch.OwnCalls;
import dev.larder.proxy.remote.Signals;
import java.util.concurrent.CompletableFuture;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;

/** The request that this thread is serving: what libfuse's path API does not pass on. */
final class Call implements Signals {
  private static final ThreadLocal<Call> CURRENT_CALL = new ThreadLocal<>();

  final int opcode;
  final long unique;
  final long node;
  final Caller caller;
  final long startNanos = System.nanoTime();

  /** The other node of a link or a rename. */
  long otherNode;

  @Nullable Tree tree;
  @Nullable Name name;
  int renameFlags;
  int umask;

  /** Whether a read is for the kernel's pages. */
  boolean fillsPages;

  /** Set by a handler that returns before it has answered. */
  @Nullable CompletableFuture<?> answered;

  /** What the callbacks have found or made, for the reply. */
  @Nullable Entry entry;

  /** The open file that a create has made; else 0. */
  long handle;

  /** The node that libfuse made for the reply's name, which it must forget again. */
  long libfuseNode;

  /** What the call changes, until it is answered. */
  OwnCalls.@Nullable Change change;

  volatile boolean interrupted;

  Call(int opcode, long unique, long node, Caller caller) {
    this.opcode = opcode;
    this.unique = unique;
    this.node = node;
    this.caller = caller;
  }

  static Call of(Pointer request) {
    return new Call(
        request.getInt(Abi.IN_OPCODE),
        request.getLong(Abi.IN_UNIQUE),
        request.getLong(Abi.IN_NODE),
        new Caller(
            request.getInt(Abi.IN_PID), request.getInt(Abi.IN_UID), request.getInt(Abi.IN_GID)));
  }

  /** A request of the loop's own, which only libfuse is to act on. */
  static Call internal(int opcode) {
    return new Call(opcode, 0, 0, new Caller(0, 0, 0));
  }

  /** The file that the call is about, for the log. */
  String subject() {
    String path = tree == null ? "" : tree.describe(node);
    return name == null ? path : path + "/" + name;
  }

  /** Call it before the kernel gets the answer. */
  void endChange(boolean succeeded) {
    if (change != null) {
      change.end(succeeded);
      change = null;
    }
  }

  boolean isInternal() {
    return unique == 0;
  }

  static Call current() {
    return requireNonNull(CURRENT_CALL.get());
  }

  static @Nullable Call currentOrNull() {
    return CURRENT_CALL.get();
  }

  void bind() {
    CURRENT_CALL.set(this);
    Signals.CURRENT.set(this);
  }

  @Override
  public boolean any() {
    return interrupted;
  }

  @Override
  public boolean endsSlowCall() {
    return opcode == Abi.SETLKW || Processes.isAskedToEnd(caller.thread());
  }

  @Override
  public boolean isServerSilent() {
    return tree != null && !tree.isServerAnswering();
  }

  @Override
  public boolean fatal() {
    return Processes.isBeingKilled(caller.thread());
  }
}
