package dev.larder.cli.command;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.larder.cli.output.Failure;
import dev.larder.protocol.Key;
import dev.larder.proxy.MountConfig;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import picocli.CommandLine;

class MountFlagsTest {
  private static final Key KEY = Key.generate();

  @Test
  void defaults() {
    assertThat(config())
        .isEqualTo(
            new MountConfig(
                List.of(),
                KEY,
                Path.of("/m"),
                Path.of("/c"),
                true,
                10L << 30,
                List.of(),
                Duration.ofSeconds(30),
                false,
                false,
                false,
                false,
                false,
                false,
                false,
                false));
  }

  @ParameterizedTest
  @CsvSource({
    "read-only, readOnly", "validate=always, validateAlways", "isolate, isolate",
        "write-through, writeThrough",
    "follow-appends, followAppends", "when-offline=fail, failWhenOffline", "offline, offline",
        "eviction=frequency, evictByFrequency"
  })
  void eachFlagSetsItsOwnFieldAlsoAsAnOption(String flag, String field) {
    assertThat(config("--" + flag))
        .isEqualTo(config("-o", flag))
        .hasFieldOrPropertyWithValue(field, true)
        .usingRecursiveComparison()
        .ignoringFields(field)
        .isEqualTo(config());
  }

  @Test
  void anFstabLineIsSortedIntoFlagsAndFuseOptions() {
    MountConfig config =
        config(
            "-o",
            ",ro,_netdev,nofail,noauto,x-systemd.automount,allow_other,cache_size=1 g,",
            "-onoexec");
    assertThat(config.readOnly()).isTrue();
    assertThat(config.cacheSize()).isEqualTo(1 << 30);
    assertThat(config.fuseOptions()).containsExactly("allow_other", "noexec");
  }

  @ParameterizedTest
  @ValueSource(
      strings = {"cache-dir=\"/a,b c\"", "cache-dir=/a\\,b c", "cache-dir=/x,cache-dir=/a\\,b c"})
  void aValueCanHoldAComma(String options) {
    assertThat(parse("-o", options).cacheDirectory).isEqualTo(Path.of("/a,b c"));
  }

  @ParameterizedTest
  @ValueSource(strings = {"/a,allow_other", "/${HOME}", "/@file", "/\"quoted\""})
  void aPathIsOnlyAPath(String path) {
    MountFlags flags = parse("--cache-dir", path);
    assertThat(flags.cacheDirectory).isEqualTo(Path.of(path));
    assertThat(flags.options).isEmpty();
  }

  @ParameterizedTest
  @CsvSource({
    "remount, cannot be given",
    "foreground, cannot be given",
    "key-file, key-file=VALUE",
    "cache-dir=\"/a, not closed",
    "cache-size=big, not a size",
    "cache-size=500, add a unit",
    "cache-size=255K, at least 256K"
  })
  void namesTheCauseOfARefusal(String options, String cause) {
    assertThatThrownBy(() -> parse("-o", options))
        .isInstanceOf(CommandLine.ParameterException.class)
        .hasMessageContaining(cause);
  }

  @ParameterizedTest
  @ValueSource(strings = {"--write-back", "-o write-back", "-o _netdev,write_back"})
  void writeBackIsAFlagAndAnOption(String argument) {
    MountFlags flags = parse(argument.split(" ", -1));
    flags.requireCompatible();
    assertThat(flags.writeBack).isTrue();
    assertThat(flags.options).isEmpty();
  }

  @ParameterizedTest
  @CsvSource({"--write-through, --write-through", "--isolate, --isolate", "-o ro, --read-only"})
  void writeBackExcludesOtherModes(String argument, String named) {
    parse(argument.split(" ", -1)).requireCompatible();
    assertThatThrownBy(parse(("--write-back " + argument).split(" ", -1))::requireCompatible)
        .isInstanceOf(Failure.class)
        .hasMessageContaining("--write-back cannot be combined with " + named);
  }

  @Test
  void onlyASloppyMountLeavesOutUnknownOptions() {
    String options = "soft,strictatime,nosymfollow,allow_other,cache-size=0";
    assertThat(parse("-o", options).dropUnknownOptions()).isEmpty();
    MountFlags sloppy = parse("-o", options + ",sloppy");
    assertThat(sloppy.dropUnknownOptions()).contains("soft");
    assertThat(sloppy.options).containsExactly("nosymfollow", "allow_other");
  }

  private static MountConfig config(String... flags) {
    return parse(flags).config(List.of(), KEY, Path.of("/m"), Path.of("/c"));
  }

  private static MountFlags parse(String... flags) {
    CommandLine root = Larder.commandLine();
    root.parseArgs(
        Stream.concat(Stream.of("mount", "host", "/m"), Stream.of(flags)).toArray(String[]::new));
    return root.getSubcommands().get("mount").<MountCommand>getCommand().flags;
  }
}
