package dev.larder.it.exports;

import org.junit.jupiter.api.Tag;

@Tag("long")
class XfsExportIT extends ExportSuite {
  XfsExportIT() {
    super(Filesystem.XFS);
  }
}
