package dev.larder.it.exports;

import org.junit.jupiter.api.Tag;

@Tag("long")
class OverlayExportIT extends ExportSuite {
  OverlayExportIT() {
    super(Filesystem.OVERLAY);
  }
}
