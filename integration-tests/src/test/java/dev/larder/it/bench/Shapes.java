package dev.larder.it.bench;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Random;

/** Trees of the shapes that people have, for the benchmark and the tests that count requests. */
public final class Shapes {
  /** Prints how many modules came from DIR/python. */
  public static final String IMPORTS =
      """
      /usr/bin/python3 -I -S -B -c '
      import sys
      sys.path[:] = [sys.argv[1], sys.argv[1] + "/lib-dynload"]
      import argparse, asyncio, http.client, json, logging, subprocess, unittest
      print(sum((getattr(m, "__file__", None) or "").startswith(sys.argv[1]) for m in sys.modules.values()))
      ' "$DIR/python"
      """;

  /** Copies the system's Python library, with its compiled files, to EXPORT/python. */
  public static final String COPY_PYTHON =
      """
      cp -a "$(/usr/bin/python3 -c 'import os; print(os.path.dirname(os.__file__))')" "$EXPORT/python"
      """;

  private static final List<String> KINDS =
      List.of(".js", ".js", ".js", ".js", ".d.ts", ".map", ".json", ".md", "");
  private static final int MEDIAN_BYTES = 2000;
  private static final double SPREAD = 1.6;

  private final Random random = new Random(1);
  private int files;

  private Shapes() {}

  /** Two levels of so many directories each, and five small files in each of the lower. */
  public static void fiveToADirectory(Path root, int width) throws IOException {
    Shapes shapes = new Shapes();
    for (int leaf = 0; leaf < width * width; leaf++) {
      Path directory = root.resolve("part" + leaf / width + "/module" + leaf % width);
      for (int file = 0; file < 5; file++) {
        shapes.write(directory.resolve("file" + file + ".c"), 400 + shapes.random.nextInt(6000));
      }
    }
  }

  /**
   * A tree in the shape of a {@code node_modules}: packages of uneven size and depth, files of
   * several kinds with a long tail of sizes, and a directory of symlinks.
   */
  public static void packages(Path root, int files) throws IOException {
    Shapes shapes = new Shapes();
    Path links = Files.createDirectories(root.resolve(".bin"));
    for (int number = 0; shapes.files < files; number++) {
      shapes.fill(root.resolve("package" + number), 0, files);
      if (number % 4 == 0) {
        Files.createSymbolicLink(links.resolve("tool" + number), Path.of("../package" + number));
      }
    }
  }

  private void fill(Path directory, int depth, int total) throws IOException {
    for (int left = 1 + random.nextInt(7); left > 0 && files < total; left--) {
      String name = Integer.toString(random.nextInt(1 << 30), 36);
      double size = MEDIAN_BYTES * Math.exp(SPREAD * random.nextGaussian());
      write(directory.resolve(name + KINDS.get(random.nextInt(KINDS.size()))), (int) size);
    }
    for (int left = depth < 4 ? random.nextInt(3) : 0; left > 0 && files < total; left--) {
      fill(directory.resolve("lib" + left), depth + 1, total);
    }
  }

  // Random bytes do not compress, so the wire shows how much was fetched.
  private void write(Path file, int size) throws IOException {
    byte[] bytes = new byte[size];
    random.nextBytes(bytes);
    Files.createDirectories(file.getParent());
    Files.write(file, bytes);
    files++;
  }
}
