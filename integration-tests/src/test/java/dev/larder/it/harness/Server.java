package dev.larder.it.harness;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** A {@code larder serve} process: on a free loopback port, unless its flags have --listen. */
public final class Server extends LarderProcess {
  private final Path export;
  private final Path stateDir;
  private final Path keyFile;
  private volatile String address = "127.0.0.1:0";

  Server(Rig rig, String name, Path export, Path stateDir, Path keyFile, Launch launch) {
    super(rig, name, launch);
    this.export = export;
    this.stateDir = stateDir;
    this.keyFile = keyFile;
  }

  @Override
  public void start() {
    List<String> arguments = new ArrayList<>(List.of("serve", export.toString()));
    arguments.addAll(List.of("--state-dir", stateDir.toString(), "--key-file", keyFile.toString()));
    if (!launch().flags().contains("--listen")) {
      arguments.addAll(List.of("--listen", address));
    }
    String ready = run(arguments, "Serving ");
    address = ready.substring(ready.lastIndexOf(' ') + 1);
  }

  public Path export() {
    return export;
  }

  public Path stateDir() {
    return stateDir;
  }

  public Path keyFile() {
    return keyFile;
  }

  /** HOST:PORT. */
  public String address() {
    return address;
  }

  public int port() {
    return Integer.parseInt(address.substring(address.lastIndexOf(':') + 1));
  }
}
