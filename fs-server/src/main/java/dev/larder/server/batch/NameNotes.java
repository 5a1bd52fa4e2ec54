package dev.larder.server.batch;

import dev.larder.protocol.Name;
import dev.larder.server.batch.LedgerRecord.NameNote;
import dev.larder.server.export.Item;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** A ledger's latest {@link NameNote} for each name. */
final class NameNotes {
  private final Map<NameKey, NameNote> notes = new LinkedHashMap<>();

  void put(NameNote note) {
    notes.put(new NameKey(note.spot()), note);
  }

  /** The note that this file has under this name. */
  @Nullable NameNote about(long file, long directory, Name name) {
    NameNote note = notes.get(new NameKey(directory, name));
    return note != null && note.file() == file ? note : null;
  }

  @Nullable NameNote about(Item item) {
    return item.path().isRoot() ? null : about(item.id(), item.parent(), item.path().last());
  }

  List<NameNote> in(long directory) {
    return notes.values().stream().filter(it -> it.spot().directory().id() == directory).toList();
  }

  Optional<NameNote> find(NameNote.Kind kind, long key) {
    return notes.values().stream().filter(it -> it.kind() == kind && it.key() == key).findAny();
  }

  List<NameNote> all() {
    return List.copyOf(notes.values());
  }

  void forgetThrough(long batch) {
    notes.values().removeIf(note -> note.batch() <= batch);
  }
}
