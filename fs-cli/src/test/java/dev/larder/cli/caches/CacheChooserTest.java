package dev.larder.cli.caches;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.cli.input.Locations;
import dev.larder.protocol.SetupException;
import dev.larder.protocol.Threads;
import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Sealed;
import dev.larder.proxy.cache.CacheContents;
import dev.larder.proxy.cache.CacheDir;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class CacheChooserTest {
  private static final Path POINT = Path.of("/mnt/work");
  private static final Supplier<CompletableFuture<Reply.Welcome>> SILENT =
      () ->
          CompletableFuture.failedFuture(
              new SetupException(SetupException.Kind.UNREACHABLE, "silent"));

  private final List<String> notes = new ArrayList<>();
  private Path usual = Path.of("");
  private Path lasting = Path.of("");

  @BeforeEach
  void placeHomes(@TempDir Path home) {
    usual = home.resolve("cache");
    lasting = home.resolve("state");
  }

  @Test
  void eachExportHasOneCacheWhateverItsAddress() throws IOException {
    Path one = mount("a:7733", welcome(1, 5), false);
    Path two = mount("b:7733", welcome(2, 5), false);
    assertThat(two).isNotEqualTo(one);
    assertThat(mount("a.example:7733", welcome(1, 5), false)).isEqualTo(one);
    assertThat(mount("a:7733", welcome(2, 5), false)).isEqualTo(two);
    assertThat(FoundCache.in(List.of(usual, lasting), Path.of("/other/work"))).isEmpty();
  }

  @Test
  void aReleasedCacheIsFoundAndFromThenOnUnderAnyAddress() throws IOException {
    Path released = usual.resolve("work-2c5e247422db");
    fill(released, welcome(1, 5));
    assertThat(chooser("a:7733", "key").choose(false, true, SILENT)).isEqualTo(released);
    assertThat(mount("192.0.2.1:7733", welcome(1, 5), false)).isEqualTo(released);
  }

  @Test
  void theReleasedCacheOfAnotherMountPointIsNotTaken() throws IOException {
    Path theirs = usual.resolve(Locations.cacheName(Path.of("/other/work"), "a:7733"));
    fill(theirs, welcome(1, 5));
    assertThat(mount("a:7733", welcome(1, 5), false)).isNotEqualTo(theirs);
  }

  @Test
  void anotherExportAtTheSameAddressTakesOnlyACacheWithoutWork() throws IOException {
    Path first = mount("a:7733", welcome(1, 5), false);
    assertThat(mount("a:7733", welcome(2, 5), false)).isEqualTo(first);
    Path work = addWork(first);
    Path second = mount("a:7733", welcome(3, 5), true);
    assertThat(second).isNotEqualTo(first);
    assertThat(work).hasContent("unsent");
    assertThat(chooser("a:7733", "key").choose(false, true, SILENT)).isEqualTo(second);
    assertThat(mount("a:7733", welcome(2, 5), false)).isEqualTo(first);
  }

  @Test
  void aMovedExportTakesItsCacheAlongButAnotherDirectoryOfTheServerDoesNot() throws IOException {
    Path cache = mount("a:7733", welcome(1, 5), false);
    assertThat(mount("b:7733", welcome(1, 6), false)).isEqualTo(cache);
    assertThat(mount("b:7733/below", welcome(1, 7), false)).isNotEqualTo(cache);
  }

  @Test
  void ofTwoCachesOfOneExportTheOneWithWorkIsUsed() throws IOException {
    Path withWork = mount("a:7733", welcome(1, 5), false);
    addWork(withWork);
    fill(usual.resolve(Locations.cacheName(POINT, "b:7733")), welcome(1, 5));
    assertThat(mount("b:7733", welcome(1, 5), false)).isEqualTo(withWork);
  }

  @Test
  void writeBackMovesTheCacheAndLaterMountsFollow() throws IOException {
    addWork(mount("a:7733", welcome(1, 5), false));
    Path moved = mount("b:7733", welcome(1, 5), true);
    assertThat(moved).hasParentRaw(lasting);
    assertThat(new CacheContents(moved).holdsUnsentWork()).isTrue();
    assertThat(usual).isEmptyDirectory();
    assertThat(mount("c:7733", welcome(1, 5), false)).isEqualTo(moved);
  }

  @Test
  void offlineTheKeyDecidesAndTheNewAddressStaysUnconfirmed() throws IOException {
    Path cache = mount("a:7733", welcome(1, 5), false);
    assertThat(chooser("c:7733", "another key").choose(false, true, SILENT)).isNotEqualTo(cache);
    assertThat(chooser("a:7733/below", "key").choose(false, true, SILENT)).isNotEqualTo(cache);
    assertThat(notes).hasSize(2).allMatch(note -> note.endsWith("mount a:7733"));
    notes.clear();
    assertThat(chooser("b:7733", "key").choose(false, true, SILENT)).isEqualTo(cache);
    assertThat(notes).singleElement().asString().contains("the cache of a:7733");
    assertThat(mount("b:7733", welcome(2, 5), false)).isNotEqualTo(cache);
    assertThatThrownBy(() -> chooser("b:7733", "key").choose(false, false, SILENT))
        .hasMessage("silent");
  }

  @Test
  void overSshTheHostAndTheLastNameDecideOffline() throws IOException {
    Path cache = chooser("files:src", CacheOrigin.shortHost("files")).choose(false, false, SILENT);
    fill(cache, welcome(1, 5));
    String same = CacheOrigin.shortHost("me@Files.example.org");
    assertThat(chooser("me@Files.example.org:/home/me/src/", same).choose(false, true, SILENT))
        .isEqualTo(cache);
    assertThat(chooser("files:docs", same).choose(false, true, SILENT)).isNotEqualTo(cache);
    assertThat(CacheOrigin.shortHost("192.0.2.1")).isNotEqualTo(CacheOrigin.shortHost("192.0.2.2"));
  }

  private CacheChooser chooser(String address, String server) {
    return new CacheChooser(usual, lasting, new CacheOrigin(POINT, address, server), notes::add);
  }

  private Path mount(String address, Reply.Welcome welcome, boolean writeBack) throws IOException {
    // File times advance in ticks.
    Threads.sleep(15);
    Path cache =
        chooser(address, "key")
            .choose(writeBack, false, () -> CompletableFuture.completedFuture(welcome));
    fill(cache, welcome);
    return cache;
  }

  private static void fill(Path cache, Reply.Welcome welcome) throws IOException {
    try (CacheDir directory = new CacheDir(cache, 1)) {
      directory.claimFor(welcome.export(), true);
      Files.write(directory.file(CacheDir.NAMES), Sealed.seal(welcome));
    }
  }

  private static Path addWork(Path cache) throws IOException {
    return Files.writeString(cache.resolve("work").resolve(Disk.nameOf(1)), "unsent");
  }

  private static Reply.Welcome welcome(long state, long root) {
    return new Reply.Welcome((state << 20) ^ root, root, 1000, 0, 0, false, Reply.Standing.NEW);
  }
}
