package dev.larder.proxy.files;

import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.LongAdder;

/** What {@code larder status} shows of the files. */
public final class Counters {
  public final LongAdder hits = new LongAdder();
  public final LongAdder misses = new LongAdder();
  public final LongAdder bytesSaved = new LongAdder();
  public final AtomicInteger downloads = new AtomicInteger();
  public final AtomicInteger uploads = new AtomicInteger();
  public final AtomicInteger unsent = new AtomicInteger();
}
