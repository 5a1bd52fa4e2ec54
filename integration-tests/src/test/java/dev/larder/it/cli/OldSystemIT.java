package dev.larder.it.cli;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What {@code larder doctor} says of the kernel and the C library. */
class OldSystemIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void doctorShowsBothVersions() {
    String versions = rig.shell().ok("echo \"Linux $(uname -r), $(getconf GNU_LIBC_VERSION)\"");
    // The mounts of other tests must be out of its reach.
    String alone = "unshare --mount sh -ec 'mount -t tmpfs none /run; larder doctor'";
    assertThat(rig.shell().ok(alone)).contains(versions).doesNotContain("FAIL");
  }

  @Test
  void anOldKernel() {
    assertFault(rig.shell().run("setarch --uname-2.6 larder doctor"), "Linux", "2.6.", "5.10");
  }

  @Test
  void anOldGlibc() {
    // A copy of this machine's C library that gives another version.
    rig.shell()
        .python(
            """
            import os, pathlib, re
            maps = pathlib.Path("/proc/self/maps").read_text()
            library = pathlib.Path(re.search(r"/\\S*/libc[.-]\\S*", maps)[0]).read_bytes()
            version = os.confstr("CS_GNU_LIBC_VERSION").split()[1].encode()
            older = re.sub(rb"(?<!GLIBC_)" + re.escape(version) + rb"\\0", b"2.27\\0", library)
            os.mkdir("old")
            pathlib.Path("old/libc.so.6").write_bytes(older)
            """);
    assertFault(rig.shell().run("LD_LIBRARY_PATH=$PWD/old larder doctor"), "glibc", "2.27", "2.28");
  }

  private static void assertFault(Result result, String subject, String found, String needed) {
    assertThat(result.stdout().lines().filter(line -> line.startsWith("FAIL")))
        .as("%s", result)
        .singleElement()
        .asString()
        .startsWith("FAIL " + subject)
        .contains(found, needed + " or later");
    assertThat(result.exitCode()).isEqualTo(3);
  }
}
