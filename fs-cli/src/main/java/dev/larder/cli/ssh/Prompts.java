package dev.larder.cli.ssh;

import java.util.List;
import java.util.Map;

/**
 * Who answers ssh's questions when the mount logs in by itself. Where no one does, ssh sends an
 * empty password, and hosts count that as an attack.
 *
 * @param askpass the user's program for it, or empty if they have none that ssh would run
 */
record Prompts(String askpass) {
  static Prompts of(Map<String, String> environment) {
    String require = environment.getOrDefault("SSH_ASKPASS_REQUIRE", "");
    boolean hasDisplay =
        !environment.getOrDefault("DISPLAY", "").isEmpty()
            || !environment.getOrDefault("WAYLAND_DISPLAY", "").isEmpty();
    boolean usable = require.equals("force") || (hasDisplay && !require.equals("never"));
    return new Prompts(usable ? environment.getOrDefault("SSH_ASKPASS", "") : "");
  }

  boolean canBeAnswered() {
    return !askpass.isEmpty();
  }

  List<String> arguments() {
    return List.of(canBeAnswered() ? "-oNumberOfPasswordPrompts=1" : "-oBatchMode=yes");
  }

  /**
   * Has the launcher stand in for the user's program, and end an ssh that gets no answer. Unlike
   * the arguments, this also reaches the ssh that logs in to a jump host.
   */
  void guard(Map<String, String> environment) {
    environment.put("LARDER_ASKPASS", askpass);
    environment.put("SSH_ASKPASS", System.getProperty("larder.launcher", "false"));
    environment.put("SSH_ASKPASS_REQUIRE", "force");
  }
}
