package dev.larder.cli.dist;

import dev.larder.cli.command.Larder;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.output.Json;
import dev.larder.protocol.Key;
import dev.larder.server.Server;
import dev.larder.server.ServerConfig;
import java.io.File;
import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URISyntaxException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;

/**
 * Does what commands do at their start, so that the JVM can list the classes and lambdas to
 * archive. What cannot be done here, such as a mount on a machine without FUSE, only makes the list
 * shorter.
 */
public final class Rehearsal {
  /** One class from each jar that is loaded whole. */
  private static final List<String> WHOLE_JARS =
      List.of(
          "dev.larder.cli.Main",
          "dev.larder.protocol.Key",
          "dev.larder.server.Server",
          "dev.larder.proxy.Mount",
          "ru.serce.jnrfuse.FuseFS");

  /**
   * One of each common call. The JVM takes about a millisecond for each lambda that is left out.
   */
  private static final String WORK =
      """
      cd "$0" && mkdir "$1" && cd "$1" || exit
      mkdir -p d/e; seq 400000 >d/f; mv d/f d/g; cat d/g; cp d/g big; sync big
      for round in 1 2; do
        echo one >s; echo two >>s; sed -i s/one/1/ s; chmod 600 s; touch -d 2001-01-01 s
        cp -p s d/e/t; ln s h; rm s; ln -s h l; cat l; truncate -s 1 h; flock h sh -c 'echo 3 >>h'
        ls -lR; df .; sync h .; chmod -R go= d; mv d/e e; rm -r h l e; mkdir d/e; sync .
      done
      """;

  private Rehearsal() {}

  /** The arguments are a scratch directory, and "mount" if a mount would harm nothing. */
  public static void main(String[] arguments)
      throws IOException, InterruptedException, ReflectiveOperationException, URISyntaxException {
    Path scratch = Path.of(arguments[0]);
    Path export = Files.createDirectory(scratch.resolve("export"));
    Larder.run("--help");
    Path keyFile = scratch.resolve("key");
    InetSocketAddress loopback = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    ServerConfig config =
        new ServerConfig(
            export, scratch.resolve("state"), loopback, Key.loadOrCreate(keyFile), false);
    String address = "127.0.0.1:" + Server.start(config).address().getPort();
    boolean canMount = Larder.run("doctor", address, "--key-file=" + keyFile) == 0;
    if (canMount && List.of(arguments).contains("mount")) {
      useMount(address, scratch, "plain");
      useMount(address, scratch, "laptop", "--laptop");
    }
    Json.write(Json.read("{}", StatusReport.class));
    for (String member : WHOLE_JARS) {
      loadJarOf(load(member));
    }
    System.exit(0);
  }

  private static void useMount(String address, Path scratch, String name, String... flags)
      throws IOException, InterruptedException {
    Path point = Files.createDirectory(scratch.resolve(name));
    String files = "key-file=" + scratch.resolve("key") + ",cache-dir=" + point + "-cache";
    List<String> command = new ArrayList<>(List.of("mount", address, point.toString(), "-f"));
    Collections.addAll(command, "-o", files);
    Collections.addAll(command, flags);
    Thread mount = new Thread(() -> Larder.run(command.toArray(new String[0])));
    mount.start();
    while (Larder.run("status", point.toString()) != 0) {
      mount.join(200);
      if (!mount.isAlive()) {
        return;
      }
    }
    // In another process, because this one must make no system call on its own mount.
    new ProcessBuilder("sh", "-c", WORK, point.toString(), name)
        .redirectOutput(Redirect.DISCARD)
        .start()
        .waitFor();
    Larder.run("sync", point.toString());
    Larder.run("status", point.toString(), "--json");
    Larder.run("recover", point.toString());
  }

  private static void loadJarOf(Class<?> member)
      throws IOException, ClassNotFoundException, URISyntaxException {
    File file = new File(member.getProtectionDomain().getCodeSource().getLocation().toURI());
    try (JarFile jar = new JarFile(file)) {
      for (String name : jar.stream().map(JarEntry::getName).toList()) {
        if (name.endsWith(".class") && !name.contains("-")) {
          load(name.substring(0, name.length() - ".class".length()).replace('/', '.'));
        }
      }
    }
  }

  private static Class<?> load(String name) throws ClassNotFoundException {
    return Class.forName(name, false, Rehearsal.class.getClassLoader());
  }
}
