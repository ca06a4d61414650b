// What only the default algorithms share with glibc.
#include "support.h"

static bool is_default(void) {
    return setting_is("VSYNC_LOCK", "adaptive") || !dlsym(RTLD_DEFAULT, "vsync_setting");
}

static counter shared;
static typeof(&pthread_mutex_lock) locks[2], unlocks[2];

static int add_through_both(void *unused) {
    REPEAT(4 * MANY) {
        SUCCEEDS(locks[round % 2](&shared.mutex));
        bump(&shared.value);
        SUCCEEDS(unlocks[round / 2 % 2](&shared.mutex));
    }
    return unused != NULL;
}

TEST(glibcs_own_code_and_ours_exclude_and_wake_each_other) {
    if (!is_default()) return;
    locks[0] = pthread_mutex_lock, locks[1] = GLIBC(pthread_mutex_lock);
    unlocks[0] = pthread_mutex_unlock, unlocks[1] = GLIBC(pthread_mutex_unlock);
    REPEAT(4) {
        init_mutex(&shared.mutex, round);
        shared.value = 0;
        together(6, add_through_both, NULL);
        EQUAL(shared.value, 6 * 4 * MANY);
        SUCCEEDS(GLIBC(pthread_mutex_destroy)(&shared.mutex));
    }
}

TEST(the_fields_that_debuggers_read_are_glibcs) {
    if (!is_default()) return;
    SUCCEEDS(pthread_mutex_lock(&shared.mutex));
    EQUAL(shared.mutex.__data.__lock, 1);
    thread *waiter = start_blocked(add_once, &shared);
    EQUAL(shared.mutex.__data.__lock, 2);
    EQUAL(shared.mutex.__data.__nusers, 1);
    SUCCEEDS(pthread_mutex_unlock(&shared.mutex));
    SUCCEEDS(finish(waiter));
    EQUAL(shared.mutex.__data.__lock | shared.mutex.__data.__nusers, 0);
}

#ifdef __x86_64__
static volatile int atomic_instructions;

static void on_step(int number, siginfo_t *info, void *context) {
    (void)number, (void)info;
    const uint8_t *code = (void *)((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
    if ((*code & 0xf0) == 0x40) code++;
    // The lock prefix, or an exchange with memory.
    atomic_instructions += *code == 0xf0 || (*code == 0x87 && code[1] < 0xc0);
}

static int count_atomic_instructions(void) {
    SUCCEEDS(add_once(&shared));
    atomic_instructions = 0;
    __builtin_ia32_writeeflags_u64(__builtin_ia32_readeflags_u64() | 0x100);
    pthread_mutex_lock(&shared.mutex), pthread_mutex_unlock(&shared.mutex);
    __builtin_ia32_writeeflags_u64(__builtin_ia32_readeflags_u64() & ~0x100);
    return atomic_instructions;
}

TEST(a_process_with_one_thread_pays_no_atomic_instruction) {
    if (!is_default() || getenv("VSYNC_PROFILE") || setting_is("VSYNC_BARRIERS", "sc")) return;
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO}, NULL);
    REPEAT(3) {
        init_mutex(&shared.mutex, round);
        EQUAL(count_atomic_instructions(), 0);
    }
    SUCCEEDS(ELSEWHERE(add_once, &shared));
    EQUAL(count_atomic_instructions(), 2);
}

static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static atomic_bool is_paused;

static void pause_now_and_then(int number) {
    static int steps;
    (void)number;
    is_paused = ++steps % 24 == 0;
    AWAIT(!is_paused);
}

// Its attempt fails, and so on glibc leaves nothing for a child to inherit.
static int try_to_write_stepwise(void *unused) {
    __builtin_ia32_writeeflags_u64(__builtin_ia32_readeflags_u64() | 0x100);
    int outcome = pthread_rwlock_trywrlock(&rwlock);
    __builtin_ia32_writeeflags_u64(__builtin_ia32_readeflags_u64() & ~0x100);
    return outcome != EBUSY || unused;
}

// The checker's client `forked-collector` tries every step of this; here it meets a real kernel.
TEST(a_child_can_write_though_a_lost_thread_was_ending_the_bias) {
    if (setting_is("VSYNC_RWLOCK", "rw") || getenv("VSYNC_PROFILE")) return;
    SUCCEEDS(pthread_rwlock_rdlock(&rwlock));
    REPEAT(200) SUCCEEDS(read_once(&rwlock));
    SUCCEEDS(pthread_rwlock_rdlock(&rwlock));
    signal(SIGTRAP, pause_now_and_then);
    thread *writer = start(try_to_write_stepwise, NULL);
    for (int round = 0; !writer->finished; round++) {
        AWAIT(is_paused || writer->finished);
        pid_t child = round % 2 ? fork() : _Fork();
        if (child == 0) {
            REPEAT(2) SUCCEEDS(pthread_rwlock_unlock(&rwlock));
            _exit(pthread_rwlock_trywrlock(&rwlock));
        }
        SUCCEEDS(outcome_of(child));
        is_paused = false;
    }
    SUCCEEDS(finish(writer));
}
#endif
