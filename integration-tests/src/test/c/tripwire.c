/*
 * tripwire DIR COMMAND...
 *
 * Becomes COMMAND, and leaves behind a watcher that sees each of its system calls that change a
 * disk, from any thread, before the call runs. While DIR/plan holds "STEP ERRNO COUNT", the watcher
 * numbers the calls from 1, lists them in DIR/steps, and makes COUNT calls from STEP on fail with
 * ERRNO. With ERRNO 0 it kills COMMAND instead. The numbering restarts when DIR/steps is emptied.
 *
 * It uses seccomp because LD_PRELOAD misses calls that jnr-ffi finds with dlsym, and because strace
 * counts for each thread and call separately.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CALL(name) {SYS_##name, #name}
static const struct {
  int number;
  const char *name;
} CALLS[] = {
    CALL(openat),   CALL(pwrite64),  CALL(ftruncate), CALL(fallocate), CALL(fsync),
    CALL(fdatasync), CALL(mkdirat),  CALL(mknodat),   CALL(symlinkat), CALL(linkat),
    CALL(unlinkat), CALL(renameat),  CALL(renameat2), CALL(fchmodat),  CALL(fchownat),
    CALL(utimensat), CALL(setxattr), CALL(removexattr), CALL(syncfs),
#ifdef SYS_chmod
    CALL(chmod),    CALL(mkdir),     CALL(rename),    CALL(unlink),
#endif
};
enum { CALL_COUNT = sizeof CALLS / sizeof *CALLS };

/* Returns the descriptor on which this thread's watched calls are announced. */
static int install_filter(void) {
  struct sock_filter code[2 * CALL_COUNT + 7] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      /* An open counts only if it may make or cut a file. */
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_openat, 0, 4),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
      BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, O_CREAT | O_TRUNC | (O_TMPFILE & ~O_DIRECTORY), 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  int at = 6;
  for (int i = 0; i < CALL_COUNT; i++) {
    code[at++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, CALLS[i].number, 0, 1);
    code[at++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF);
  }
  code[at++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
  struct sock_fprog program = {.len = at, .filter = code};
  int listener = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &program);
  if (listener < 0) {
    err(1, "seccomp, which needs root");
  }
  return listener;
}

static const char *name_of(int number) {
  int i = 0;
  while (CALLS[i].number != number) {
    i++;
  }
  return CALLS[i].name;
}

/* The server lists its visitors on a timer. Counting those calls would shift the steps at random. */
static int is_bookkeeping(pid_t thread) {
  char path[64], name[32] = "";
  snprintf(path, sizeof path, "/proc/%d/comm", thread);
  FILE *comm = fopen(path, "r");
  if (comm) {
    name[fread(name, 1, sizeof name - 1, comm)] = 0;
    fclose(comm);
  }
  return strstr(name, "visitors") != NULL;
}

/* Returns the errno for this call, 0 to let it run, or -1 to kill. */
static int verdict(const struct seccomp_notif *call, int steps) {
  static int step;
  int first, error, count;
  FILE *plan = fopen("plan", "r");
  if (!plan) {
    return 0;
  }
  int complete = fscanf(plan, "%d %d %d", &first, &error, &count) == 3;
  fclose(plan);
  if (!complete || is_bookkeeping(call->pid)) {
    return 0;
  }
  step = lseek(steps, 0, SEEK_END) == 0 ? 1 : step + 1;
  dprintf(steps, "%s\n", name_of(call->data.nr));
  if (step < first || step - first >= count) {
    return 0;
  }
  return error == 0 ? -1 : error;
}

static void watch(int listener, pid_t command) {
  int steps = open("steps", O_WRONLY | O_CREAT | O_APPEND, 0600);
  struct pollfd waiting = {.fd = listener, .events = POLLIN};
  while (poll(&waiting, 1, -1) > 0 && (waiting.revents & POLLIN)) {
    struct seccomp_notif call = {0};
    if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) < 0) {
      continue; /* The caller has died or been interrupted. */
    }
    int error = verdict(&call, steps);
    if (error < 0) {
      kill(command, SIGKILL);
      continue;
    }
    struct seccomp_notif_resp answer = {
        .id = call.id, .error = -error, .flags = error ? 0 : SECCOMP_USER_NOTIF_FLAG_CONTINUE};
    ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
  }
}

int main(int argc, char **argv) {
  int handover[2], listener;
  if (argc < 3 || pipe2(handover, O_CLOEXEC) < 0) {
    errx(2, "usage: tripwire DIR COMMAND...");
  }
  pid_t command = getpid();
  /* The watcher starts before the filter, to be free of it. The two share descriptors until exec. */
  if (syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0) == 0) {
    if (chdir(argv[1]) < 0 || read(handover[0], &listener, sizeof listener) < 0) {
      err(1, "%s", argv[1]);
    }
    watch(listener, command);
    return 0;
  }
  listener = install_filter();
  if (write(handover[1], &listener, sizeof listener) > 0) {
    execvp(argv[2], argv + 2);
  }
  err(1, "%s", argv[2]);
}
