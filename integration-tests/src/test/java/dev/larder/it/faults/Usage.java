package dev.larder.it.faults;

import dev.larder.it.harness.Rig;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;

/** What a JVM uses. The heap is what a full collection leaves. */
record Usage(long heapKib, long residentKib, long threads, long descriptors) {

  static Usage of(Rig rig, long pid) throws IOException {
    String histogram = histogram(rig, pid);
    long heap = Long.parseLong(histogram.substring(histogram.lastIndexOf(' ') + 1));
    String status = Files.readString(Path.of("/proc/" + pid + "/status"));
    try (Stream<Path> descriptors = Files.list(Path.of("/proc/" + pid + "/fd"))) {
      return new Usage(
          heap / 1024, field(status, "VmRSS"), field(status, "Threads"), descriptors.count());
    }
  }

  /** The live heap by class, largest first. */
  static String histogram(Rig rig, long pid) {
    String jcmd = Path.of(System.getProperty("java.home"), "bin", "jcmd").toString();
    // A closed TLS socket has a finalizer, so it and its buffers outlast the first collection.
    rig.shell().exec(jcmd, "" + pid, "GC.run").ok();
    rig.shell().exec(jcmd, "" + pid, "GC.run_finalization").ok();
    return rig.shell().exec(jcmd, "" + pid, "GC.class_histogram").ok();
  }

  static long cpuMillis(long pid) {
    return ProcessHandle.of(pid).orElseThrow().info().totalCpuDuration().orElseThrow().toMillis();
  }

  private static long field(String status, String name) {
    return Long.parseLong(status.replaceAll("(?s).*\n" + name + ":\\s+(\\d+).*", "$1"));
  }
}
