package dev.larder.server;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.spi.ToolProvider;
import org.junit.jupiter.api.Test;

/** Checkstyle orders the packages; this keeps the classes inside them from tangling. */
class StructureTest {
  private static final Pattern USE =
      Pattern.compile("(dev\\.larder\\.server[\\w.]+)\\S*\\s+-> (dev\\.larder\\.server[\\w.]+)");

  private final Map<String, Set<String>> uses = new HashMap<>();

  @Test
  void noCircleHasMoreThanThreeClasses() {
    StringWriter report = new StringWriter();
    PrintWriter out = new PrintWriter(report);
    ToolProvider.findFirst("jdeps")
        .orElseThrow()
        .run(out, out, "-v", "-filter:none", "target/classes");
    USE.matcher(report.toString())
        .results()
        .forEach(
            use -> uses.computeIfAbsent(use.group(1), unused -> new HashSet<>()).add(use.group(2)));
    assertThat(reachableFrom(Server.class.getName())).hasSizeGreaterThan(40);

    for (String name : uses.keySet()) {
      assertThat(reachableFrom(name).stream().filter(other -> reachableFrom(other).contains(name)))
          .hasSizeLessThanOrEqualTo(3);
    }
  }

  private Set<String> reachableFrom(String name) {
    Set<String> reached = new HashSet<>();
    for (Deque<String> next = new ArrayDeque<>(List.of(name)); !next.isEmpty(); ) {
      uses.getOrDefault(next.remove(), Set.of()).stream().filter(reached::add).forEach(next::add);
    }
    return reached;
  }
}
