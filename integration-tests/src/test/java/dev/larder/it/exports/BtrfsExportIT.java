package dev.larder.it.exports;

import org.junit.jupiter.api.Tag;

@Tag("long")
class BtrfsExportIT extends ExportSuite {
  BtrfsExportIT() {
    super(Filesystem.BTRFS);
  }
}
