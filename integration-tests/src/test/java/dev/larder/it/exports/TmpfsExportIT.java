package dev.larder.it.exports;

class TmpfsExportIT extends ExportSuite {
  TmpfsExportIT() {
    super(Filesystem.TMPFS);
  }
}
