package dev.larder.it.structure;

import com.tngtech.archunit.core.domain.Dependency;
import com.tngtech.archunit.core.domain.JavaClass;
import com.tngtech.archunit.core.domain.JavaClasses;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.stream.Collectors;

/** Which top-level classes use which. A nested class counts as the class around it. */
record ClassGraph(Map<String, Set<String>> uses) {

  /** The graph among these classes alone. */
  static ClassGraph of(JavaClasses classes) {
    Map<String, Set<String>> uses = new TreeMap<>();
    for (JavaClass user : classes) {
      Set<String> used = uses.computeIfAbsent(topLevelName(user), unused -> new TreeSet<>());
      for (Dependency dependency : user.getDirectDependenciesFromSelf()) {
        JavaClass target = dependency.getTargetClass().getBaseComponentType();
        if (classes.contain(target.getName())) {
          used.add(topLevelName(target));
        }
      }
    }
    uses.forEach((name, used) -> used.remove(name));
    return new ClassGraph(uses);
  }

  /** Each largest group in which every class reaches every other. */
  List<Set<String>> circles() {
    Map<String, Set<String>> reach = new TreeMap<>();
    uses.keySet().forEach(name -> reach.put(name, reachableFrom(name)));
    return reach.keySet().stream()
        .<Set<String>>map(
            name ->
                reach.get(name).stream()
                    .filter(other -> reach.get(other).contains(name))
                    .collect(Collectors.toCollection(TreeSet::new)))
        .filter(circle -> !circle.isEmpty())
        .distinct()
        .toList();
  }

  /** A line for each member, with the other members that it uses. */
  String describe(Set<String> circle) {
    StringBuilder text = new StringBuilder("a circle of " + circle.size() + " classes:\n");
    for (String member : circle) {
      List<String> used =
          uses.get(member).stream()
              .filter(circle::contains)
              .map(name -> name.substring(name.lastIndexOf('.') + 1))
              .toList();
      text.append("  ").append(member).append(" uses ").append(used).append('\n');
    }
    return text.toString();
  }

  private Set<String> reachableFrom(String start) {
    Set<String> found = new TreeSet<>();
    Deque<String> pending = new ArrayDeque<>(uses.get(start));
    while (!pending.isEmpty()) {
      String next = pending.pop();
      if (found.add(next)) {
        pending.addAll(uses.get(next));
      }
    }
    return found;
  }

  private static String topLevelName(JavaClass type) {
    return type.getEnclosingClass().map(ClassGraph::topLevelName).orElse(type.getName());
  }
}
