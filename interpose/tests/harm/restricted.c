// Runs the workload in a process that is restricted in some way. Prints "skipped" if it cannot be.
//
//   restricted own HOW kill|refuse   forbids itself all but glibc's futex calls, while threads wait
//   restricted inherited             allows only glibc's start-up and locks, and sched_yield
//   restricted count [BEFORE-EXEC [AFTER-EXEC]]   tells whether there were yields, and naps
#include "workload.h"
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)
#define ON(value, action) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1), RETURN(action)
#define ALLOW(value) ON(value, SECCOMP_RET_ALLOW)
#define ONLY_GLIBCS_FUTEXES(otherwise)                                                      \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 1, 0), RETURN(otherwise), LOAD(args[1]), \
    ALLOW(FUTEX_WAIT_PRIVATE), ALLOW(FUTEX_WAKE_PRIVATE), ALLOW(FUTEX_WAIT_BITSET_PRIVATE), \
    ALLOW(FUTEX_WAIT_BITSET_PRIVATE | FUTEX_CLOCK_REALTIME), RETURN(otherwise)
#define PROGRAM(code) (&(struct sock_fprog){LENGTH(code), code})

static bool is(const char *given, const char *word) { return given && !strcmp(given, word); }

static void or_skip(long failure) {
    if (failure) _exit(write(1, "skipped", 7) != 7);
}

// As a sandbox with system calls of its own makes them.
static long unseen_call(long number, long a, long b, long c) {
    return GLIBC(syscall)(number, a, b, c, 0, 0);
}

static void forbid_all_but_futexes(const char *how, uint32_t otherwise) {
    struct sock_filter code[] = {
        LOAD(nr), ALLOW(SYS_exit_group), ALLOW(SYS_write), ONLY_GLIBCS_FUTEXES(otherwise)};
    long mode = SECCOMP_SET_MODE_FILTER, everywhere = SECCOMP_FILTER_FLAG_TSYNC;
    if (is(how, "privileged")) or_skip(syscall(SYS_seccomp, mode, everywhere, PROGRAM(code)));
    if (is(how, "prctl")) or_skip(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    if (is(how, "syscall")) or_skip(syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    if (!is(how, "privileged")) or_skip(unseen_call(SYS_seccomp, mode, everywhere, (long)PROGRAM(code)));
}

static void restart_under(struct sock_fprog *filter, char *program, char *mode, char *change) {
    or_skip(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, filter));
    execl(program, program, mode, change, NULL);
}

static void restart_with_few_calls(char *program) {
    struct sock_filter code[] = {
        LOAD(nr),
#ifdef __x86_64__
        ALLOW(SYS_access), ALLOW(SYS_arch_prctl),
#endif
        ALLOW(SYS_execve), ALLOW(SYS_brk), ALLOW(SYS_mmap), ALLOW(SYS_munmap), ALLOW(SYS_mprotect),
        ALLOW(SYS_faccessat), ALLOW(SYS_openat), ALLOW(SYS_newfstatat), ALLOW(SYS_fstat),
        ALLOW(SYS_read), ALLOW(SYS_pread64), ALLOW(SYS_close), ALLOW(SYS_set_tid_address),
        ALLOW(SYS_set_robust_list), ALLOW(SYS_rseq), ALLOW(SYS_prlimit64), ALLOW(SYS_getrandom),
        // The workload's own.
        ALLOW(SYS_rt_sigaction), ALLOW(SYS_rt_sigprocmask), ALLOW(SYS_clone), ALLOW(SYS_clone3),
        ALLOW(SYS_gettid), ALLOW(SYS_write), ALLOW(SYS_exit_group),
        ALLOW(SYS_sched_yield), ONLY_GLIBCS_FUTEXES(SECCOMP_RET_KILL_PROCESS)};
    restart_under(PROGRAM(code), program, "run", NULL);
}

// A nap is the only plain futex wait with a time limit.
static void restart_with_traps(char *program, char *change) {
    struct sock_filter code[] = {
        LOAD(nr), ON(SYS_sched_yield, SECCOMP_RET_TRAP),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 0, 6), LOAD(args[1]),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, FUTEX_WAIT_PRIVATE, 0, 4), LOAD(args[3]),
        ALLOW(0), RETURN(SECCOMP_RET_TRAP), RETURN(SECCOMP_RET_ALLOW)};
    restart_under(PROGRAM(code), program, "counted", change);
}

static atomic_int yields, naps;
static long yield_result;

static void on_trap(int number, siginfo_t *trap, void *context) {
    (void)number;
    bool is_yield = trap->si_syscall == SYS_sched_yield;
    atomic_fetch_add(is_yield ? &yields : &naps, 1);
#ifdef __x86_64__
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_RAX] = is_yield ? yield_result : 0;
#else
    ((ucontext_t *)context)->uc_mcontext.regs[0] = is_yield ? yield_result : 0;
#endif
}

static void *nothing(void *unused) { return unused; }

// Real time is only tried: the workload then runs as usual, so as not to take the machine over.
static void change(const char *what, bool lasts) {
    struct sched_param one = {1}, none = {0};
    if (is(what, "refused-yields")) yield_result = -EPERM;
    if (is(what, "slack")) or_skip(prctl(PR_SET_TIMERSLACK, 50000000));
    if (is(what, "refused-policy")) EQUAL(sched_setscheduler(0, SCHED_FIFO, &none), -1);
    if (is(what, "setscheduler")) or_skip(sched_setscheduler(0, SCHED_FIFO, &one));
    if (is(what, "setschedparam")) or_skip(pthread_setschedparam(pthread_self(), SCHED_RR, &one));
    if (is(what, "setattr")) or_skip(syscall(SYS_sched_setattr, 0, (uint32_t[12]){48, SCHED_FIFO, [5] = 1}, 0));
    if (is(what, "attributes")) {
        pthread_t thread;
        pthread_attr_t attributes;
        pthread_attr_init(&attributes), pthread_attr_setschedpolicy(&attributes, SCHED_FIFO);
        pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
        pthread_attr_setschedparam(&attributes, &one);
        or_skip(pthread_create(&thread, &attributes, nothing, NULL));
    }
    if (!lasts) sched_setscheduler(0, SCHED_OTHER, &none);
}

int main(int count, char **arguments) {
    const char *mode = arguments[1];
    char *first = count > 2 ? arguments[2] : NULL, *second = count > 3 ? arguments[3] : NULL;
    if (is(mode, "inherited")) restart_with_few_calls(arguments[0]);
    if (is(mode, "count")) change(first, true), restart_with_traps(arguments[0], second);
    if (is(mode, "counted")) {
        sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO}, NULL);
        change(first, false);
    }
    if (is(mode, "no-counter")) or_skip(prctl(PR_SET_TSC, PR_TSC_SIGSEGV));
    start_workload(NULL);
    if (is(mode, "own"))
        forbid_all_but_futexes(first, is(second, "kill") ? SECCOMP_RET_KILL_PROCESS : SECCOMP_RET_ERRNO | EPERM);
    finish_workload();
    if (is(mode, "counted")) dprintf(1, "%d %d", yields, naps);
    _exit(0);
}
