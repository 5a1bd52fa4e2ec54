package dev.larder.cli.input;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.Reader;
import java.io.Writer;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.Properties;
import org.slf4j.LoggerFactory;

/**
 * How this user last served an export. With it {@code larder key} needs no flags, and a mount on
 * the same machine can refuse a cache inside the export. It is a convenience: nothing fails for
 * want of one.
 */
public record ServerNote(Path export, Path stateDirectory, Path keyFile, long pid) {
  public void save() {
    Path file = Locations.serverNote(export);
    if (file.startsWith(export)) {
      return;
    }
    Properties note = new Properties();
    note.setProperty("export", export.toString());
    note.setProperty("state-dir", stateDirectory.toString());
    note.setProperty("key-file", keyFile.toString());
    note.setProperty("pid", Long.toString(pid));
    try {
      Files.createDirectories(Locations.serverNotes());
      try (Writer out = Files.newBufferedWriter(file, UTF_8)) {
        note.store(out, null);
      }
    } catch (IOException e) {
      LoggerFactory.getLogger(ServerNote.class).debug("Cannot write {}: {}", file, e.toString());
    }
  }

  public boolean isRunning() {
    return ProcessHandle.of(pid)
        .flatMap(process -> process.info().commandLine())
        .filter(command -> command.contains("-Dlarder.launcher="))
        .isPresent();
  }

  public static Optional<ServerNote> of(Path export) {
    return read(Locations.serverNote(export));
  }

  /** The notes whose state directories still exist, by export. */
  public static List<ServerNote> all() {
    List<ServerNote> notes = new ArrayList<>();
    try (DirectoryStream<Path> files = Files.newDirectoryStream(Locations.serverNotes())) {
      for (Path file : files) {
        read(file).ifPresent(notes::add);
      }
    } catch (IOException neverServed) {
      return List.of();
    }
    notes.sort(Comparator.comparing(ServerNote::export));
    return notes;
  }

  private static Optional<ServerNote> read(Path file) {
    Properties note = new Properties();
    try (Reader in = Files.newBufferedReader(file, UTF_8)) {
      note.load(in);
      // A note that is cut short lacks a value, and the defaults make it invalid.
      return Optional.of(
              new ServerNote(
                  Path.of(note.getProperty("export", "\0")),
                  Path.of(note.getProperty("state-dir", "\0")),
                  Path.of(note.getProperty("key-file", "\0")),
                  Long.parseLong(note.getProperty("pid", ""))))
          .filter(found -> Files.isDirectory(found.stateDirectory()));
    } catch (IOException | IllegalArgumentException unreadable) {
      return Optional.empty();
    }
  }
}
