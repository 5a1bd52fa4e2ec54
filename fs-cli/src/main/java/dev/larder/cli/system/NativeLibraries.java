package dev.larder.cli.system;

import com.github.luben.zstd.util.Native;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import java.io.File;

/**
 * Has jffi and zstd load their libraries from beside the jar, where the build has unpacked them. By
 * themselves they copy them to /tmp, from which nothing loads if it is mounted noexec.
 */
public final class NativeLibraries {
  private NativeLibraries() {}

  /** Must come before the first native call. The user's own properties win. */
  public static void locate() {
    File directory = directory();
    setIfAbsent("jffi.boot.library.path", directory.getPath());
    // Without a named place for its copy, jffi tries the working directory too.
    setIfAbsent("jffi.extract.dir", System.getProperty("java.io.tmpdir"));
    // Unlike jffi, zstd does not fall back on its jar if the named file fails to load.
    File zstd = new File(directory, "libzstd-jni.so");
    if (System.getProperty("ZstdNativePath") == null && loads(zstd)) {
      System.setProperty("ZstdNativePath", zstd.getPath());
    }
  }

  /** Fails now, instead of at the first compressed frame. */
  public static void require() {
    try {
      Native.load();
    } catch (LinkageError e) {
      throw new Failure(
          ExitCode.SYSTEM,
          "cannot load the native libraries from "
              + directory()
              + " or through "
              + System.getProperty("java.io.tmpdir")
              + "; install Larder whole, on a filesystem that is not mounted noexec");
    }
  }

  private static File directory() {
    // The launcher starts Larder with -jar, which makes that jar the whole class path.
    File jar = new File(System.getProperty("java.class.path")).getAbsoluteFile();
    return new File(jar.getParentFile(), "native/" + System.getProperty("os.arch"));
  }

  private static boolean loads(File library) {
    try {
      System.load(library.getPath());
      return true;
    } catch (UnsatisfiedLinkError e) {
      return false;
    }
  }

  private static void setIfAbsent(String property, String value) {
    System.getProperties().putIfAbsent(property, value);
  }
}
