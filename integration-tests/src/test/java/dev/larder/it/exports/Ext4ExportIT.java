package dev.larder.it.exports;

class Ext4ExportIT extends ExportSuite {
  Ext4ExportIT() {
    super(Filesystem.EXT4);
  }
}
