package dev.larder.it.exports;

import org.junit.jupiter.api.Tag;

@Tag("long")
class Ext4ExportIT extends ExportSuite {
  Ext4ExportIT() {
    super(Filesystem.EXT4);
  }
}
