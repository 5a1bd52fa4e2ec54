package dev.larder.it.bench;

import java.util.ArrayList;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalDouble;
import java.util.function.Function;
import java.util.stream.Stream;

/** One line of the results, with every contender's samples. */
final class Row {
  final String title;
  final Unit unit;
  final Target target;
  final List<Contender> columns;
  private final Map<Contender, List<Double>> samples = new EnumMap<>(Contender.class);

  Row(String title, Unit unit, Target target, List<Contender> columns) {
    this.columns = columns;
    this.title = title;
    this.unit = unit;
    this.target = target;
  }

  synchronized void add(Contender contender, double value) {
    samples.computeIfAbsent(contender, absent -> new ArrayList<>()).add(value);
    System.err.printf("  %s: %s %s%n", title, contender.label, unit.format(value));
  }

  synchronized List<Double> samples(Contender contender) {
    return List.copyOf(samples.getOrDefault(contender, List.of()));
  }

  OptionalDouble median(Contender contender) {
    return median(samples(contender));
  }

  static OptionalDouble median(List<Double> values) {
    List<Double> sorted = values.stream().sorted().toList();
    int count = sorted.size();
    return count == 0
        ? OptionalDouble.empty()
        : OptionalDouble.of((sorted.get((count - 1) / 2) + sorted.get(count / 2)) / 2);
  }

  OptionalDouble betterPeer() {
    return betterPeer(this::median);
  }

  static OptionalDouble betterPeer(Function<Contender, OptionalDouble> median) {
    return Stream.of(Contender.values())
        .filter(Contender::isPeer)
        .flatMapToDouble(peer -> median.apply(peer).stream())
        .min();
  }

  /** How many times better Larder is than the better peer. */
  OptionalDouble lead() {
    return ratio(betterPeer(), median(Contender.LARDER));
  }

  static OptionalDouble ratio(OptionalDouble above, OptionalDouble below) {
    return above.isPresent() && below.isPresent()
        ? OptionalDouble.of(above.getAsDouble() / below.getAsDouble())
        : OptionalDouble.empty();
  }

  Target.Verdict verdict() {
    return target.judge(this);
  }
}
