package dev.larder.it.structure;

import static org.assertj.core.api.Assertions.assertThat;

import com.tngtech.archunit.core.importer.ClassFileImporter;
import dev.larder.proxy.Mount;
import dev.larder.server.Server;
import java.net.URL;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Classes that depend on each other in a circle can only be understood and tested together. */
class CirclesTest {
  private static final int LARGEST_CIRCLE = 4;

  @ParameterizedTest
  @ValueSource(classes = {Server.class, Mount.class})
  void aModuleHasNoLargeCircle(Class<?> member) {
    URL mainClasses = member.getProtectionDomain().getCodeSource().getLocation();
    ClassGraph graph = ClassGraph.of(new ClassFileImporter().importUrl(mainClasses));
    assertThat(graph.uses().get(member.getName())).as("what %s uses", member).isNotEmpty();

    List<String> large =
        graph.circles().stream()
            .filter(circle -> circle.size() > LARGEST_CIRCLE)
            .map(graph::describe)
            .toList();
    assertThat(large).as("circles of more than %d classes", LARGEST_CIRCLE).isEmpty();
  }

  @Test
  void loopsThatShareAClassAreOneCircleAndTheirUsersAreNotInIt() {
    ClassGraph graph =
        new ClassGraph(
            Map.of(
                "user", Set.of("a"),
                "a", Set.of("b"),
                "b", Set.of("a", "c"),
                "c", Set.of("b", "x"),
                "x", Set.of("y"),
                "y", Set.of("x", "leaf"),
                "leaf", Set.of()));
    assertThat(graph.circles()).containsExactly(Set.of("a", "b", "c"), Set.of("x", "y"));
  }
}
