package dev.larder.protocol.sys;

import dev.larder.protocol.Errno;
import dev.larder.protocol.FsException;

/** The numbers of the system calls that glibc 2.28 has no function for. */
final class SyscallNumbers {
  private static final String ARCHITECTURE = System.getProperty("os.arch");

  private SyscallNumbers() {}

  static long getdents64() {
    return choose(217, 61);
  }

  static long mknodat() {
    return choose(259, 33);
  }

  static long openat2() {
    return choose(437, 437);
  }

  static long gettid() {
    return choose(186, 178);
  }

  static long inotifyAddWatch() {
    return choose(254, 27);
  }

  static long timerCreate() {
    return choose(222, 107);
  }

  static long timerSettime() {
    return choose(223, 110);
  }

  static long timerDelete() {
    return choose(226, 111);
  }

  private static long choose(long x86, long generic) {
    return switch (ARCHITECTURE) {
      case "amd64" -> x86;
      case "aarch64", "riscv64", "loongarch64" -> generic;
      default -> throw new FsException(Errno.EOPNOTSUPP, "Larder does not run on " + ARCHITECTURE);
    };
  }
}
