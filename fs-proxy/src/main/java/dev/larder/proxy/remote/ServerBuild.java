package dev.larder.proxy.remote;

import dev.larder.protocol.wire.Capability;

/**
 * What a server's greeting says about the program that serves.
 *
 * @param capabilities a bit for each {@link Capability}
 * @param version printable; empty before protocol 3
 * @param whyNoLeases printable; empty if the mounted directory gets leases, and before protocol 3
 */
public record ServerBuild(int protocol, long capabilities, String version, String whyNoLeases) {
  static ServerBuild unnamed(int protocol) {
    return new ServerBuild(protocol, 0, "", "");
  }

  public boolean has(Capability capability) {
    return capability.isIn(capabilities);
  }
}
