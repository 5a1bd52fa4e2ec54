package dev.larder.proxy.journal;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Held;
import dev.larder.proxy.cache.Copy;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.LongFunction;
import org.jspecify.annotations.Nullable;

/** Gives content to the steps that a rewrite adds. Close it once they are logged, or given up. */
final class NewContents implements Held {
  private final Journal journal;
  private final List<Payload> payloads = new ArrayList<>();

  NewContents(Journal journal) {
    this.journal = journal;
  }

  /** {@code source} has a whole file. */
  void share(Step step, Logged source) {
    step.patch = Changes.appendedFrom(journal.segments.patchOf(source), -1);
    step.pieces = source.pieces;
  }

  void fill(Step step, byte[] content) {
    fill(
        step,
        content.length,
        block -> {
          int start = (int) block * Blocks.SIZE;
          return Arrays.copyOfRange(content, start, start + Blocks.length(block, content.length));
        });
  }

  /** Returns false if the cache does not have all of that file. */
  boolean fillFromCache(Step step, long id) {
    Copy copy = journal.cache.acquire(id);
    if (copy == null) {
      return false;
    }
    try {
      return fill(step, copy.size(), copy::read);
    } finally {
      journal.cache.release(copy, false);
    }
  }

  /** Returns false if {@code blocks} gives null for one. It may give bytes past the size. */
  boolean fill(Step step, long size, LongFunction<byte @Nullable []> blocks) {
    Payload payload = journal.newPayload(size);
    payloads.add(payload);
    for (long block = 0; block < Blocks.count(size); block++) {
      byte[] data = blocks.apply(block);
      if (data == null) {
        return false;
      }
      byte[] part = Arrays.copyOf(data, Blocks.length(block, size));
      if (!Blocks.isZero(part, 0, part.length) && !payload.add(block * Blocks.SIZE, part)) {
        throw journal.cache.full();
      }
    }
    step.patch = payload.patch(0, size, -1);
    step.pieces = List.copyOf(payload.pieces);
    return true;
  }

  @Override
  public void close() {
    payloads.forEach(Held::close);
  }
}
