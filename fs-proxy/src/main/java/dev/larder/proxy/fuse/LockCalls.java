package dev.larder.proxy.fuse;

import dev.larder.protocol.LockType;
import dev.larder.protocol.RangeLock;
import dev.larder.proxy.files.Locks;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import jnr.ffi.Pointer;

/** Decodes and answers the requests for locks. */
final class LockCalls {
  // fuse_lk_in
  private static final int OWNER = Abi.IN_BODY + 8;
  private static final int START = Abi.IN_BODY + 16;
  private static final int LAST = Abi.IN_BODY + 24;
  private static final int TYPE = Abi.IN_BODY + 32;
  private static final int FLAGS = Abi.IN_BODY + 40;
  private static final int IS_FLOCK = 1;

  private final Device device;
  private final Locks locks;

  LockCalls(Device device, Locks locks) {
    this.device = device;
    this.locks = locks;
  }

  void test(Call call, Pointer request) {
    device.answer(
        call,
        "getlk",
        () -> {
          Optional<Locks.Obstacle> obstacle =
              locks.test(request.getLong(Abi.IN_BODY), request.getLong(OWNER), lockOf(request));
          RangeLock held =
              obstacle.map(Locks.Obstacle::lock).orElse(RangeLock.wholeFile(LockType.UNLOCK));
          return Device.message(24)
              .putLong(held.start())
              .putLong(held.end() == Long.MAX_VALUE ? Long.MAX_VALUE : held.end() - 1)
              .putInt(held.type().code())
              .putInt(obstacle.map(Locks.Obstacle::process).orElse(0));
        });
  }

  void set(Call call, Pointer request) {
    int status =
        Guard.run(
            "setlk",
            () -> {
              CompletableFuture<Void> granted =
                  locks.begin(
                      call.caller,
                      request.getLong(Abi.IN_BODY),
                      request.getLong(OWNER),
                      (request.getInt(FLAGS) & IS_FLOCK) != 0,
                      lockOf(request),
                      call.opcode == Abi.SETLKW);
              call.answered =
                  granted.whenComplete(
                      (nothing, failure) ->
                          device.reply(
                              call, failure == null ? 0 : Guard.errno("setlk", call, failure)));
            });
    if (status != 0) {
      device.reply(call, status);
    }
  }

  private static RangeLock lockOf(Pointer request) {
    long last = request.getLong(LAST);
    return new RangeLock(
        LockType.of(request.getInt(TYPE)),
        request.getLong(START),
        last == Long.MAX_VALUE ? last : last + 1);
  }
}
