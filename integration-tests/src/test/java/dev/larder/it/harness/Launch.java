package dev.larder.it.harness;

import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/**
 * What to add to one server's or mount's command line. Every method returns a changed copy.
 *
 * @param wrapper a command that execs {@code bin/larder}, such as {@code nsenter} or {@code
 *     setpriv}
 * @param launcher the {@code bin/larder} to run
 */
public record Launch(
    List<String> flags,
    List<String> jvmOptions,
    Map<String, String> environment,
    List<String> wrapper,
    Path launcher) {

  public static final Launch DEFAULT =
      new Launch(List.of(), List.of(), Map.of(), List.of(), Rig.launcher());

  public static Launch with(String... flags) {
    return DEFAULT.andFlags(flags);
  }

  public Launch andFlags(String... more) {
    return new Launch(concat(flags, more), jvmOptions, environment, wrapper, launcher);
  }

  public Launch andJvm(String... more) {
    return new Launch(flags, concat(jvmOptions, more), environment, wrapper, launcher);
  }

  public Launch andEnv(String name, String value) {
    Map<String, String> changed = new HashMap<>(environment);
    changed.put(name, value);
    return new Launch(flags, jvmOptions, changed, wrapper, launcher);
  }

  public Launch andWrapper(String... command) {
    return new Launch(flags, jvmOptions, environment, concat(wrapper, command), launcher);
  }

  /** Runs another build of Larder than this checkout's. */
  public Launch andLauncher(Path other) {
    return new Launch(flags, jvmOptions, environment, wrapper, other);
  }

  /** For a server: the lease term. */
  public Launch andLease(Duration term) {
    return andJvm("-Dlarder.leaseMillis=" + term.toMillis());
  }

  private static List<String> concat(List<String> first, String... second) {
    return Stream.concat(first.stream(), Stream.of(second)).toList();
  }
}
