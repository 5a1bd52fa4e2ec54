package dev.larder.cli.control;

import dev.larder.proxy.cache.PinShortfall;
import org.jspecify.annotations.Nullable;

/**
 * Whether the pins are kept. The components are the fields of {@code pins} in the status.
 *
 * @param reason why they are not; null if they are
 */
public record PinsReport(long missingFiles, long missingBytes, @Nullable String reason) {
  static final PinsReport KEPT = new PinsReport(0, 0, null);

  static PinsReport of(PinShortfall shortfall) {
    return shortfall.reason().isEmpty()
        ? KEPT
        : new PinsReport(shortfall.files(), shortfall.bytes(), shortfall.reason());
  }
}
