package dev.larder.cli.control;

import dev.larder.proxy.Mount;
import java.math.BigDecimal;
import java.util.Optional;

/**
 * Why the server gives a mount no leases.
 *
 * @param trustedSeconds the time of {@code --validate}, or 0
 */
public record NoLeasesReport(String reason, double trustedSeconds) {
  public static Optional<NoLeasesReport> of(Mount mount) {
    return mount
        .whyNoLeases()
        .map(why -> new NoLeasesReport(why, mount.trustedFor().toMillis() / 1e3));
  }

  public String describe() {
    return reason
        + (trustedSeconds == 0
            ? ", so every open and stat asks the server. If others' changes may take 5 s to show, mount with --validate 5s"
            : "; what the server has said is trusted for "
                + BigDecimal.valueOf(trustedSeconds).stripTrailingZeros().toPlainString()
                + " s");
  }
}
