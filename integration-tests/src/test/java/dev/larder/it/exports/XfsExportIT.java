package dev.larder.it.exports;

class XfsExportIT extends ExportSuite {
  XfsExportIT() {
    super(Filesystem.XFS);
  }
}
