package dev.larder.it.bench;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** The figures behind the page in docs/, kept so that a run can replace some workloads' only. */
final class Sheets {
  private record Stored(int version, List<Sheet> sheets) {}

  private static final int VERSION = 1;
  private static final Gson GSON =
      new GsonBuilder().enableComplexMapKeySerialization().disableHtmlEscaping().create();

  private Sheets() {}

  /** Puts these in place of the file's sheets for the same workloads, and returns all. */
  static List<Sheet> update(Path file, List<Sheet> fresh) throws IOException {
    Map<Workload, Sheet> all = new EnumMap<>(Workload.class);
    read(file).forEach(sheet -> all.put(sheet.workload(), sheet));
    fresh.forEach(sheet -> all.put(sheet.workload(), sheet));
    // A line for each workload, so that a diff shows which were measured.
    String lines = all.values().stream().map(GSON::toJson).collect(Collectors.joining(",\n"));
    Files.writeString(file, "{\"version\":" + VERSION + ",\"sheets\":[\n" + lines + "\n]}\n");
    return List.copyOf(all.values());
  }

  static List<Sheet> read(Path file) throws IOException {
    if (!Files.exists(file)) {
      return List.of();
    }
    Stored stored = GSON.fromJson(Files.readString(file), Stored.class);
    if (stored == null || stored.version != VERSION) {
      throw new IOException(file + " is not of version " + VERSION + ": delete it and run all");
    }
    return stored.sheets;
  }

  /** Those of the performance page, or the others. */
  static List<Sheet> onPage(List<Sheet> all, boolean headline) {
    return all.stream().filter(sheet -> sheet.workload().isHeadline() == headline).toList();
  }
}
