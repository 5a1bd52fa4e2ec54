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
    save("");
  }

  /** Saves the note for the server of {@code mount --serve}. */
  public void saveMountedOn(Path mountPoint) {
    save(mountPoint.toString());
  }

  /** Where {@code mount --serve} has mounted the export, if it was last served so. */
  public static Optional<Path> mountPointOf(Path export) {
    return load(Locations.serverNote(export))
        .map(note -> note.getProperty("mount-point", ""))
        .filter(point -> point.startsWith("/") && !point.contains("\0"))
        .map(Path::of);
  }

  private void save(String mountPoint) {
    Path file = Locations.serverNote(export);
    if (file.startsWith(export)) {
      return;
    }
    Properties note = new Properties();
    note.setProperty("export", export.toString());
    note.setProperty("state-dir", stateDirectory.toString());
    note.setProperty("key-file", keyFile.toString());
    note.setProperty("mount-point", mountPoint);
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

  private static Optional<Properties> load(Path file) {
    Properties note = new Properties();
    try (Reader in = Files.newBufferedReader(file, UTF_8)) {
      note.load(in);
      return Optional.of(note);
    } catch (IOException | IllegalArgumentException unreadable) {
      return Optional.empty();
    }
  }

  private static Optional<ServerNote> read(Path file) {
    Properties note = load(file).orElseGet(Properties::new);
    try {
      // A note that is cut short lacks a value, and the defaults make it invalid.
      return Optional.of(
              new ServerNote(
                  Path.of(note.getProperty("export", "\0")),
                  Path.of(note.getProperty("state-dir", "\0")),
                  Path.of(note.getProperty("key-file", "\0")),
                  Long.parseLong(note.getProperty("pid", ""))))
          .filter(found -> Files.isDirectory(found.stateDirectory()));
    } catch (IllegalArgumentException invalid) {
      return Optional.empty();
    }
  }
}
