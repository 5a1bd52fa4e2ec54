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
      useMount(address, scratch);
    }
    Json.write(Json.read("{}", StatusReport.class));
    for (String member : WHOLE_JARS) {
      loadJarOf(load(member));
    }
    System.exit(0);
  }

  private static void useMount(String address, Path scratch)
      throws IOException, InterruptedException {
    Path point = Files.createDirectory(scratch.resolve("point"));
    String files = "key-file=" + scratch.resolve("key") + ",cache-dir=" + scratch.resolve("cache");
    Thread mount =
        new Thread(() -> Larder.run("mount", address, point.toString(), "-f", "-o", files));
    mount.start();
    while (Larder.run("status", point.toString()) != 0) {
      mount.join(200);
      if (!mount.isAlive()) {
        return;
      }
    }
    // In another process, because this one must make no system call on its own mount.
    String work = "cd \"$0\" && mkdir d && seq 99999 >d/f && mv d/f d/g && cat d/g && ls -lR";
    new ProcessBuilder("sh", "-c", work, point.toString())
        .redirectOutput(Redirect.DISCARD)
        .start()
        .waitFor();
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
