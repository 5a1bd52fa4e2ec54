package dev.larder.cli.ssh;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.larder.protocol.Blocks;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.LongConsumer;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Files for a host, each with its size and SHA-256. */
final class Bundle {
  private record Member(String name, Path file, long size, String sum) {}

  private final List<Member> members = new ArrayList<>();

  /** {@code files} by their relative paths on the host. */
  Bundle(Map<String, Path> files) throws IOException {
    for (Map.Entry<String, Path> each : new TreeMap<>(files).entrySet()) {
      byte[] content = Files.readAllBytes(each.getValue());
      members.add(new Member(each.getKey(), each.getValue(), content.length, sumOf(content)));
    }
  }

  /** The running Larder, laid out as its tarball is. */
  static Bundle ofLarder() throws IOException {
    String launcher = System.getProperty("larder.launcher");
    if (launcher == null) {
      throw new IOException("not started by bin/larder");
    }
    // The launcher starts Larder with -jar, which makes that jar the whole class path.
    Path jar = Path.of(System.getProperty("java.class.path")).toAbsolutePath();
    Map<String, Path> files = new HashMap<>();
    files.put("bin/larder", Path.of(launcher));
    files.put("share/larder/larder.jar", jar);
    for (String directory : List.of("lib", "native")) {
      files.putAll(filesIn(jar.resolveSibling(directory), "share/larder/" + directory + "/"));
    }
    // A checkout has it among the sources.
    Stream.of("compiler.json", "../src/dist/compiler.json")
        .map(jar::resolveSibling)
        .filter(Files::exists)
        .findFirst()
        .ifPresent(file -> files.put("share/larder/compiler.json", file));
    return new Bundle(files);
  }

  static Map<String, Path> filesIn(Path directory, String prefix) throws IOException {
    if (!Files.isDirectory(directory)) {
      return Map.of();
    }
    try (Stream<Path> tree = Files.walk(directory)) {
      return tree.filter(Files::isRegularFile)
          .collect(Collectors.toMap(file -> prefix + directory.relativize(file), file -> file));
    }
  }

  /** Differs whenever a byte does. */
  String name() {
    return sumOf(checksums().getBytes(UTF_8)).substring(0, 16);
  }

  /** As {@code sha256sum -c} reads them. */
  String checksums() {
    return String.join("\n", members.stream().map(each -> each.sum + "  " + each.name).toList());
  }

  long bytes() {
    return members.stream().mapToLong(Member::size).sum();
  }

  /** Writes what {@code receive} in host.sh reads, and tells how many of {@link #bytes} are out. */
  void writeTo(OutputStream out, LongConsumer progress) throws IOException {
    StringBuilder lines = new StringBuilder();
    members.forEach(each -> lines.append(each.size + " " + each.sum + " " + each.name + "\n"));
    byte[] list = lines.toString().getBytes(UTF_8);
    out.write((name() + " " + list.length + " " + (list.length + bytes()) + "\n").getBytes(UTF_8));
    out.write(list);
    long done = 0;
    for (Member member : members) {
      byte[] content = Files.readAllBytes(member.file);
      if (content.length != member.size) {
        throw new IOException(member.file + " has changed since this mount started");
      }
      for (int at = 0; at < content.length; at += Blocks.SIZE) {
        int length = Math.min(Blocks.SIZE, content.length - at);
        out.write(content, at, length);
        done += length;
        progress.accept(done);
      }
    }
    out.flush();
  }

  private static String sumOf(byte[] content) {
    return HexFormat.of().formatHex(Blocks.hash(content));
  }
}
