package dev.larder.it.exports;

import org.junit.jupiter.api.Tag;

@Tag("long")
class TmpfsExportIT extends ExportSuite {
  TmpfsExportIT() {
    super(Filesystem.TMPFS);
  }
}
