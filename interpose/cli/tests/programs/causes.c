// Lock problems whose cause is known. Usage: causes SCENE [ARGUMENT...]
//
// Build it with -O2, so that a final unlock becomes a jump, as it does in real programs.
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <semaphore.h>
#include <stddef.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "rendezvous.h"

#define FUNCTION __attribute__((noipa)) void
// Keeps the call before it from becoming a jump.
#define STAY __asm__ volatile("")

pthread_mutex_t orders = PTHREAD_MUTEX_INITIALIZER, stock = PTHREAD_MUTEX_INITIALIZER;
pthread_mutex_t scratch = PTHREAD_MUTEX_INITIALIZER;
pthread_rwlock_t catalogue = PTHREAD_RWLOCK_INITIALIZER;
pthread_cond_t work = PTHREAD_COND_INITIALIZER;
pthread_spinlock_t counters;
pthread_barrier_t step;
sem_t tickets;

struct {
    long generation;
    struct {
        long size;
        pthread_mutex_t lock;
    } shards[4][500];
} cache;

FUNCTION visit(void *lock) {
    pthread_mutex_lock(lock);
    pthread_mutex_unlock(lock);
}

// Not a jump, like any wrapper that looks at the result.
FUNCTION enter(pthread_mutex_t *lock) { assert(pthread_mutex_lock(lock) == 0); }

static pthread_t victim;

FUNCTION compact(pthread_mutex_t *lock, int microseconds) {
    enter(lock);
    victim = start_blocked(visit, lock);
    usleep(microseconds);
    pthread_mutex_unlock(lock);
}

#define CALLER(name)                                                                               \
    FUNCTION name(pthread_mutex_t *lock, int microseconds) {                                       \
        compact(lock, microseconds);                                                               \
        pthread_join(victim, NULL);                                                                \
    }

#ifdef PLUGIN
CALLER(PLUGIN)
void run(void) {
    PLUGIN(&orders, 1000);
    STAY;
}
#else
CALLER(nightly_job)
CALLER(hourly_job)

// Uses up the thread's allowance of stack walks.
static void keep_busy(void) {
    for (int i = 0; i < 20000; i++) visit(&scratch);
}

// Waits, in vain and at once, for a lock that it holds.
FUNCTION bounce(pthread_mutex_t *lock) {
    pthread_mutex_lock(lock);
    assert(pthread_mutex_timedlock(lock, &(struct timespec){0}) == ETIMEDOUT);
    pthread_mutex_unlock(lock);
}

FUNCTION open_session(pthread_mutex_t *lock) { assert(pthread_mutex_init(lock, NULL) == 0); }
FUNCTION open_file(pthread_mutex_t *lock) { assert(pthread_mutex_init(lock, NULL) == 0); }

static void classes(void) {
    pthread_mutex_t *locks = calloc(10600, sizeof *locks);
    for (int i = 0; i < 10000; i++) open_session(&locks[i]);
    for (int i = 10000; i < 10100; i++) open_file(&locks[i]);
    for (int i = 0; i < 10600; i++) bounce(&locks[i]);
    for (int i = 0; i < 2000; i++) bounce(&cache.shards[i / 500][i % 500].lock);
}

FUNCTION restock(void *unused) {
    pthread_mutex_lock(&stock);
    pthread_mutex_lock(&orders);
    abort();
}

FUNCTION reserve(void) {
    enter(&orders);
    STAY;
}

FUNCTION reprice(void *unused) {
    pthread_rwlock_wrlock(&catalogue);
    pthread_rwlock_unlock(&catalogue);
}

FUNCTION browse(int microseconds) {
    pthread_rwlock_rdlock(&catalogue);
    victim = start_blocked(reprice, NULL);
    // Short readers come and go meanwhile, and are not to blame.
    for (int i = 0; i < 10; i++) {
        usleep(microseconds / 10);
        if (pthread_rwlock_tryrdlock(&catalogue) == 0) pthread_rwlock_unlock(&catalogue);
    }
    pthread_rwlock_unlock(&catalogue);
}

FUNCTION idle_worker(void *unused) {
    pthread_mutex_lock(&scratch);
    for (;;) pthread_cond_wait(&work, &scratch);
}

FUNCTION await_ticket(void *unused) { assert(sem_wait(&tickets) == 0); }
FUNCTION await_step(void *unused) { assert(pthread_barrier_wait(&step) <= 0); }

static void *count(void *started) {
    __atomic_store_n((int *)started, 1, __ATOMIC_RELEASE);
    pthread_spin_lock(&counters);
    pthread_spin_unlock(&counters);
    return NULL;
}

FUNCTION dump_counters(void) {
    int started = 0;
    pthread_spin_lock(&counters);
    pthread_create(&victim, NULL, count, &started);
    while (!__atomic_load_n(&started, __ATOMIC_ACQUIRE)) usleep(200);
    usleep(300000);
    pthread_spin_unlock(&counters);
    pthread_join(victim, NULL);
}

static void others(void) {
    sem_init(&tickets, 0, 0);
    pthread_barrier_init(&step, NULL, 2);
    pthread_spin_init(&counters, 0);
    start_blocked(idle_worker, NULL);
    start_blocked(await_ticket, NULL);
    start_blocked(await_step, NULL);
    dump_counters();
}

static pthread_mutex_t *shared_mutex(void) {
    pthread_mutex_t *lock = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutex_init(lock, &attributes);
    return lock;
}

FUNCTION hold_against_child(pthread_mutex_t *lock) {
    pthread_mutex_lock(lock);
    if (fork() == 0) visit(lock), _exit(0);
    usleep(300000);
    pthread_mutex_unlock(lock);
}

// Lets through only what glibc's mutexes and an exit need.
static void enter_sandbox(void) {
#define ALLOW(name)                                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##name, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(futex),
        ALLOW(exit_group),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    assert(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    assert(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

FUNCTION rehash(void) {
    enter(&stock);
    usleep(30000);
    pthread_mutex_unlock(&stock);
}

static void forbid(unsigned call) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, call, 0, 1),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
    };
    assert(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    assert(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, rules}) == 0);
}

static void *hammer(void *unused) {
    for (int i = 1; i <= 100000; i++) i % 20000 ? visit(&stock) : rehash();
    return NULL;
}

static void *leak(void *lock) {
    enter(lock);
    return NULL;
}

FUNCTION unlock_for_another(void *lock) { pthread_mutex_unlock(lock); }

FUNCTION use_as_semaphore(void *lock) {
    pthread_mutex_lock(lock);
    pthread_t helper;
    pthread_create(&helper, NULL, (void *(*)(void *))(void *)unlock_for_another, lock);
    while (pthread_mutex_trylock(lock)) {}
    // The helper's note follows its unlock.
    while (pthread_tryjoin_np(helper, NULL)) {}
    pthread_mutex_lock(lock);
}

static int input[2], is_reading;

static void read_for_ever(void) {
    __atomic_store_n(&is_reading, 1, __ATOMIC_RELEASE);
    assert(read(input[0], &(char){0}, 1) == 1);
}

// A walked hold, which comes between pauses, would be published.
static void begin_pause(void) {
    for (int i = 0; i < 2000; i++) visit(&scratch);
}

FUNCTION fetch_order(void *unused) {
    begin_pause();
    pthread_mutex_lock(&orders);
    read_for_ever();
}

FUNCTION fetch_prices(void *unused) {
    begin_pause();
    pthread_rwlock_rdlock(&catalogue);
    read_for_ever();
}

FUNCTION skim_prices(void *unused) {
    begin_pause();
    pthread_rwlock_rdlock(&catalogue);
    read_for_ever();
    pthread_rwlock_unlock(&catalogue);
    for (;;) pause();
}

static void start_reading(void (*reader)(void *)) {
    assert(pipe(input) == 0);
    start_blocked(reader, NULL);
    while (!__atomic_exchange_n(&is_reading, 0, __ATOMIC_ACQUIRE)) usleep(200);
}

// Busy threads get stuck in `read`, and one of them comes back.
static void stuck(void) {
    start_reading(fetch_order);
    start_reading(fetch_prices);
    start_reading(skim_prices);
    start_blocked(visit, &orders);
    start_blocked(reprice, NULL);
    usleep(100000);
    assert(write(input[1], "", 1) == 1);
    usleep(200000);
}

FUNCTION order_later(void *unused) { enter(&stock), enter(&orders); }
FUNCTION restock_later(void *unused) { enter(&orders), enter(&stock); }

// Two threads wait until their waits are sampled, and then take two locks in opposite orders.
static void *collide(void *is_first) {
    static int holding;
    enter(is_first ? &orders : &stock);
    __atomic_fetch_add(&holding, 1, __ATOMIC_SEQ_CST);
    while (__atomic_load_n(&holding, __ATOMIC_SEQ_CST) < 2) sched_yield();
    pthread_mutex_t own = PTHREAD_MUTEX_INITIALIZER;
    for (int i = 0; i < 2000; i++) bounce(&own);
    ualarm(500000, 0);
    enter(is_first ? &stock : &orders);
    abort();
}

// Each process takes the locks in its own order, but has locks of its own.
static void fork_without_handlers(void) {
    visit(&scratch);
    int is_child = _Fork() == 0;
    pthread_create(&victim, NULL, leak, is_child ? &stock : &orders);
    pthread_join(victim, NULL);
    start_blocked(is_child ? restock_later : order_later, NULL);
    usleep(200000);
    is_child ? _exit(0) : (void)wait(NULL);
}

int main(int count, char **arguments) {
    alarm(100);
    const char *scene = arguments[1];
    if (!strcmp(scene, "holders")) {
        if (count > 2) keep_busy();
        nightly_job(&orders, 300000);
        if (count > 2) keep_busy();
        hourly_job(&orders, 20000);
    } else if (!strcmp(scene, "reader")) {
        browse(200000);
        pthread_join(victim, NULL);
    } else if (!strcmp(scene, "classes")) {
        classes();
    } else if (!strcmp(scene, "element")) {
        bounce(&cache.shards[2][7].lock);
    } else if (!strcmp(scene, "deadlock")) {
        keep_busy();
        reserve();
        start_blocked(restock, NULL);
        fprintf(stderr, "%d\n", getpid());
        pthread_mutex_lock(&stock);
    } else if (!strcmp(scene, "stuck")) {
        stuck();
    } else if (!strcmp(scene, "_Fork")) {
        fork_without_handlers();
    } else if (!strcmp(scene, "busy-deadlock")) {
        pthread_create(&victim, NULL, collide, NULL);
        collide(&orders);
    } else if (!strcmp(scene, "leak")) {
        pthread_create(&victim, NULL, leak, &orders);
        pthread_join(victim, NULL);
        start_blocked(visit, &orders);
        usleep(50000);
    } else if (!strcmp(scene, "semaphore-like")) {
        start_blocked(use_as_semaphore, &orders);
        usleep(200000);
    } else if (!strcmp(scene, "initialised-again")) {
        enter(&orders);
        pthread_mutex_init(&orders, NULL);
        nightly_job(&orders, 1000);
    } else if (!strcmp(scene, "rare")) {
        pthread_t threads[4];
        for (int i = 0; i < 4; i++) pthread_create(&threads[i], NULL, hammer, NULL);
        for (int i = 0; i < 4; i++) pthread_join(threads[i], NULL);
    } else if (!strcmp(scene, "others")) {
        others();
    } else if (!strcmp(scene, "shared")) {
        hold_against_child(shared_mutex());
        wait(NULL);
    } else if (!strcmp(scene, "phases")) {
        nightly_job(&orders, 10000);
        fprintf(stderr, "started\n");
        for (int i = atoi(arguments[2]); i > 0; i--) hourly_job(&stock, 50000);
    } else if (!strcmp(scene, "quiet")) {
        bounce(&orders);
        usleep(300000);
    } else if (!strcmp(scene, "forks")) {
        for (int i = 0; i < 2000; i++, wait(NULL))
            if (fork() == 0) bounce(&stock), enter(&stock), _exit(0);
        nightly_job(&orders, 100000);
    } else if (!strcmp(scene, "sandbox")) {
        enter_sandbox();
        errno = EDOM;
        keep_busy();
        bounce(&orders);
        assert(errno == EDOM);
    } else if (!strcmp(scene, "inherited-sandbox")) {
        forbid(SYS_flock), forbid(SYS_getcwd), forbid(SYS_madvise), forbid(SYS_fallocate);
        execl(arguments[0], arguments[0], "element", NULL);
        abort();
    } else if (!strcmp(scene, "plugins")) {
        for (int i = 2; i < count; i++) {
            void *plugin = dlopen(arguments[i], RTLD_NOW);
            ((void (*)(void))dlsym(plugin, "run"))();
            dlclose(plugin);
        }
    } else {
        return 2;
    }
    return 0;
}
#endif
