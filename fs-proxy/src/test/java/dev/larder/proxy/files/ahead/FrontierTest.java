package dev.larder.proxy.files.ahead;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ref;
import dev.larder.protocol.RemotePath;
import dev.larder.proxy.metadata.Listed;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.junit.jupiter.api.Test;

class FrontierTest {
  /** A name that ends in a slash is a directory, and is its own id's source. */
  private final Map<String, List<String>> tree =
      new HashMap<>(
          Map.of(
              "top/", List.of("t", "a/", "b/", "c/"),
              "a/", List.of("a1"),
              "b/", List.of("b3", "b1", "deep/", "b2"),
              "deep/", List.of("d1")));

  private final Frontier frontier = new Frontier(this::listing, true);
  private final List<Ref> way = List.of(ref("b/", "top/b"), ref("top/", "top"));
  private int listingsRead;

  private static Ref ref(String name, String path) {
    return new Ref(name.hashCode(), RemotePath.of(path.getBytes(UTF_8)));
  }

  private Optional<List<Listed>> listing(long id) {
    for (Map.Entry<String, List<String>> directory : tree.entrySet()) {
      if (directory.getKey().hashCode() == id) {
        listingsRead++;
        List<Listed> names = new ArrayList<>();
        for (String name : directory.getValue()) {
          int type = name.endsWith("/") ? Mode.DIRECTORY : Mode.FILE;
          names.add(new Listed(Name.of(name.replace("/", "")), name.hashCode(), type));
        }
        return Optional.of(names);
      }
    }
    return Optional.empty();
  }

  /** Up to so many files, and each unlisted directory on the way with a question mark. */
  private List<String> next(int most, boolean descends) {
    List<String> found = new ArrayList<>();
    frontier.search(
        way,
        Name.of("b1"),
        descends,
        new Frontier.Visitor() {
          @Override
          public boolean file(Ref directory, Listed file) {
            return found.size() < most && found.add(file.name().toString());
          }

          @Override
          public boolean unlisted(Ref directory) {
            return found.add(directory.path().last() + "?");
          }
        });
    return found;
  }

  @Test
  void goesOnFromWhereTheWalkIsAndThenOutwards() {
    assertThat(next(99, true)).containsExactly("b1", "b2", "b3", "d1", "t", "c?", "a1");
  }

  @Test
  void resumesWithoutReadingAListingAgainAndComesBackToWhatWasUnlisted() {
    assertThat(next(2, true)).containsExactly("b1", "b2");
    assertThat(next(99, true)).containsExactly("b3", "d1", "t", "c?", "a1");
    tree.put("c/", List.of("c1"));
    assertThat(next(99, true)).containsExactly("c1");
    assertThat(listingsRead).isEqualTo(tree.size());
  }

  @Test
  void staysInOneDirectoryIfAsked() {
    assertThat(next(99, false)).containsExactly("b1", "b2", "b3");
  }

  @Test
  void aMissOpensADirectoryThatWasDone() {
    next(99, false);
    frontier.missedIn("b/".hashCode());
    assertThat(next(99, false)).hasSize(3);
  }

  @Test
  void endsInADirectoryThatSeemsToContainItself() {
    tree.put("deep/", List.of("d1", "b/"));
    assertThat(next(99, true)).containsOnlyOnce("d1");
  }
}
