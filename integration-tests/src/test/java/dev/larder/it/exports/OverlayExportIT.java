package dev.larder.it.exports;

class OverlayExportIT extends ExportSuite {
  OverlayExportIT() {
    super(Filesystem.OVERLAY);
  }
}
