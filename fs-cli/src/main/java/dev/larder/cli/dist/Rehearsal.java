package dev.larder.cli.dist;

import dev.larder.cli.command.Larder;
import dev.larder.cli.control.StatusReport;
import dev.larder.cli.output.Json;
import dev.larder.cli.output.Logging;
import dev.larder.protocol.Key;
import dev.larder.server.Server;
import dev.larder.server.ServerConfig;
import java.io.File;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.StandardProtocolFamily;
import java.net.URISyntaxException;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;

/**
 * Loads the classes that commands need at their start, for the JVM to list and archive. It mounts
 * nothing, because a build or an installation may not be allowed to.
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

  /** The one argument is a scratch directory. */
  public static void main(String[] arguments)
      throws IOException, ReflectiveOperationException, URISyntaxException {
    Path scratch = Path.of(arguments[0]);
    Path keyFile = scratch.resolve("key");
    Logging.start(false, scratch.resolve("rehearsal.log"));
    ServerConfig config =
        new ServerConfig(
            Files.createDirectory(scratch.resolve("export")),
            scratch.resolve("state"),
            new InetSocketAddress("127.0.0.1", 0),
            Key.loadOrCreate(keyFile),
            false);
    try (Server server = Server.start(config)) {
      Larder.run("doctor", "127.0.0.1:" + server.address().getPort(), "--key-file=" + keyFile);
    }
    Larder.run("--help");
    Larder.run("status", scratch.toString());
    Larder.commandLine().parseArgs("mount", "host", "dir", "-o", "cache-size=1G,timeout=1");
    Json.write(Json.read("{}", StatusReport.class));
    try (ServerSocketChannel socket = ServerSocketChannel.open(StandardProtocolFamily.UNIX)) {
      socket.bind(UnixDomainSocketAddress.of(scratch.resolve("socket")));
    }
    new ProcessBuilder("true").start().onExit().join();
    for (String member : WHOLE_JARS) {
      loadJarOf(load(member));
    }
    System.exit(0);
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
