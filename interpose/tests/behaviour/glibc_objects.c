// Shared, robust and priority objects, which keep glibc's format.
#include "support.h"
#include <sched.h>

static void init_with(pthread_mutex_t *mutex, int (*set)(pthread_mutexattr_t *, int), int value) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    SUCCEEDS(set(&attributes, value));
    SUCCEEDS(pthread_mutex_init(mutex, &attributes));
}

static void share_cond(typeof(&pthread_cond_init) init, pthread_cond_t *cond) {
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    SUCCEEDS(init(cond, &attributes));
}

typedef struct {
    pthread_mutex_t mutex;
    pthread_cond_t cond;
    int turn;
} table;

#define TAKE_TURNS(VERSION, at, player)                                                        \
    REPEAT(100) {                                                                              \
        SUCCEEDS(VERSION(pthread_mutex_lock)(&at->mutex));                                     \
        while (at->turn % 2 != player)                                                         \
            SUCCEEDS(VERSION(pthread_cond_wait)(&at->cond, &at->mutex));                       \
        at->turn++;                                                                            \
        SUCCEEDS(VERSION(pthread_mutex_unlock)(&at->mutex));                                   \
        SUCCEEDS(VERSION(pthread_cond_signal)(&at->cond));                                     \
    }
#define LINKED(name) name

TEST(a_mutex_and_cond_are_shared_with_a_process_that_runs_glibc) {
    table *game = map_zeroed(sizeof *game, MAP_SHARED);
    init_with(&game->mutex, pthread_mutexattr_setpshared, PTHREAD_PROCESS_SHARED);
    share_cond(GLIBC(pthread_cond_init), &game->cond);
    pid_t child = fork();
    if (child == 0) {
        TAKE_TURNS(GLIBC, game, 1)
        _exit(0);
    }
    TAKE_TURNS(LINKED, game, 0)
    SUCCEEDS(outcome_of(child));
    EQUAL(game->turn, 200);
}

static int play_second(void *game_) {
    table *game = game_;
    TAKE_TURNS(LINKED, game, 1)
    return 0;
}

static void play(table *game) {
    game->turn = 0;
    thread *second = start(play_second, game);
    TAKE_TURNS(LINKED, game, 0)
    SUCCEEDS(finish(second));
    SUCCEEDS(pthread_mutex_lock(&game->mutex));
    const struct timespec *soon = IN(CLOCK_MONOTONIC, 1000);
    EQUAL(pthread_cond_clockwait(&game->cond, &game->mutex, CLOCK_MONOTONIC, soon), ETIMEDOUT);
    EQUAL(ELSEWHERE(pthread_mutex_trylock, &game->mutex), EBUSY);
    SUCCEEDS(pthread_mutex_unlock(&game->mutex));
    SUCCEEDS(pthread_mutex_destroy(&game->mutex));
}

TEST(a_private_cond_works_with_each_of_glibcs_mutexes) {
    table game = {0};
    init_with(&game.mutex, pthread_mutexattr_setpshared, PTHREAD_PROCESS_SHARED);
    play(&game);
    init_with(&game.mutex, pthread_mutexattr_setrobust, PTHREAD_MUTEX_ROBUST);
    play(&game);
    init_with(&game.mutex, pthread_mutexattr_setprotocol, PTHREAD_PRIO_INHERIT);
    play(&game);
}

TEST(a_shared_cond_works_with_a_private_mutex) {
    table game = {.mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP};
    share_cond(pthread_cond_init, &game.cond);
    EQUAL(pthread_cond_wait(&game.cond, &game.mutex), EPERM);
    SUCCEEDS(pthread_mutex_lock(&game.mutex));
    EQUAL(pthread_cond_timedwait(&game.cond, &game.mutex, AT(0, -1)), EINVAL);
    struct timespec limit = time_in(CLOCK_MONOTONIC, 3000);
    EQUAL(pthread_cond_timedwait(&game.cond, &game.mutex, &limit), ETIMEDOUT);
    HOLDS(has_passed(CLOCK_MONOTONIC, &limit));
    SUCCEEDS(pthread_mutex_unlock(&game.mutex));
    play(&game);
    SUCCEEDS(pthread_cond_destroy(&game.cond));
}

static int set(void *awaited) {
    set_event(awaited);
    return 0;
}

// On one processor, the setter tends to run the moment that the wait unlocks the mutex.
TEST(a_shared_cond_misses_no_signal_sent_as_the_private_mutex_comes_free) {
    cpu_set_t here = {0};
    CPU_SET(sched_getcpu(), &here);
    SUCCEEDS(sched_setaffinity(0, sizeof here, &here));
    event awaited = {0};
    share_cond(pthread_cond_init, &awaited.cond);
    REPEAT(15) {
        SUCCEEDS(pthread_mutex_lock(&awaited.mutex));
        thread *setter = start_blocked(set, &awaited);
        for (awaited.is_set = false; !awaited.is_set;)
            SUCCEEDS(pthread_cond_wait(&awaited.cond, &awaited.mutex));
        SUCCEEDS(pthread_mutex_unlock(&awaited.mutex));
        SUCCEEDS(finish(setter));
    }
}

TEST(an_rwlock_is_shared_with_a_process_that_runs_glibc) {
    struct {
        pthread_rwlock_t lock;
        volatile long value;
    } *both = map_zeroed(sizeof *both, MAP_SHARED);
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    SUCCEEDS(pthread_rwlock_init(&both->lock, &attributes));
    pid_t child = fork();
    REPEAT(MANY) {
        SUCCEEDS((child ? pthread_rwlock_wrlock : GLIBC(pthread_rwlock_wrlock))(&both->lock));
        bump(&both->value);
        SUCCEEDS((child ? pthread_rwlock_unlock : GLIBC(pthread_rwlock_unlock))(&both->lock));
        if (child) SUCCEEDS(read_once(&both->lock));
    }
    if (child == 0) _exit(0);
    SUCCEEDS(outcome_of(child));
    EQUAL(both->value, 2 * MANY);
}

static event flag;

static int signal_and_keep_the_mutex(void *unused) {
    (void)unused;
    SUCCEEDS(pthread_mutex_lock(&flag.mutex));
    return pthread_cond_signal(&flag.cond);
}

TEST(a_robust_mutex_reports_its_owners_death) {
    // qemu-user has no robust lists.
    if (getenv("VSYNC_TEST_RUNNER")) return;
    init_with(&flag.mutex, pthread_mutexattr_setrobust, PTHREAD_MUTEX_ROBUST);
    SUCCEEDS(ELSEWHERE(pthread_mutex_lock, &flag.mutex));
    EQUAL(pthread_mutex_lock(&flag.mutex), EOWNERDEAD);
    SUCCEEDS(pthread_mutex_consistent(&flag.mutex));
    thread *dying = start(signal_and_keep_the_mutex, NULL);
    EQUAL(pthread_cond_wait(&flag.cond, &flag.mutex), EOWNERDEAD);
    SUCCEEDS(finish(dying));
    SUCCEEDS(pthread_mutex_unlock(&flag.mutex));
    EQUAL(pthread_mutex_timedlock(&flag.mutex, AT(0, 0)), ENOTRECOVERABLE);
}

TEST(a_priority_ceiling_is_kept) {
    int ceiling = 0;
    init_with(&flag.mutex, pthread_mutexattr_setprotocol, PTHREAD_PRIO_PROTECT);
    SUCCEEDS(pthread_mutex_setprioceiling(&flag.mutex, 7, &ceiling));
    SUCCEEDS(pthread_mutex_getprioceiling(&flag.mutex, &ceiling));
    EQUAL(ceiling, 7);
}
