package dev.larder.it.exports;

class BtrfsExportIT extends ExportSuite {
  BtrfsExportIT() {
    super(Filesystem.BTRFS);
  }
}
