#include "harness.h"
#include <semaphore.h>
#include <threads.h>
static atomic_int x, y;
static int data, seen[3];
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
#define LOCKED(statement) (pthread_mutex_lock(&mutex), (statement), pthread_mutex_unlock(&mutex))
THREAD(announcer) { LOCKED(data = 1); pthread_cond_signal(&changed); return 0; }
void __VERIFIER_assume(int);
bool __VERIFIER_nondet_bool(void);

#if CASE_waits_without_a_loop // failed assertion
THREAD(waiter) { pthread_mutex_lock(&mutex); if (!data) pthread_cond_wait(&changed, &mutex); assert(data); pthread_mutex_unlock(&mutex); return 0; }
int main(void) { run(waiter, announcer, 0); }

#elif CASE_one_signal_for_two // lost wake-up
THREAD(waiter) { pthread_mutex_lock(&mutex); while (!data) pthread_cond_wait(&changed, &mutex); pthread_mutex_unlock(&mutex); return 0; }
int main(void) { run(waiter, waiter, announcer); }

#elif CASE_timed_waits_make_up_for_it // verified
THREAD(waiter) {
    pthread_mutex_lock(&mutex);
    while (!data) {
        struct timespec end;
        clock_gettime(CLOCK_REALTIME, &end), end.tv_sec++;
        pthread_cond_timedwait(&changed, &mutex, &end);
    }
    pthread_mutex_unlock(&mutex);
    return 0;
}
THREAD(silent) { LOCKED(data = 1); return 0; }
int main(void) { run(waiter, silent, 0); }

#elif CASE_locks_twice // deadlock
int main(void) { LOCKED(LOCKED(data++)); }

#elif CASE_recursive_and_checking_mutexes // verified
THREAD(user) { LOCKED(LOCKED(data++)); assert(pthread_mutex_unlock(&mutex) == EPERM); return 0; }
int main(void) {
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind), pthread_mutexattr_settype(&kind, PTHREAD_MUTEX_RECURSIVE);
    pthread_mutex_init(&mutex, &kind);
    run(user, user, 0);
    assert(data == 2 && !pthread_mutex_destroy(&mutex));
}

#elif CASE_unlocks_what_it_does_not_hold // misuse of the library
int main(void) { pthread_mutex_unlock(&mutex); }

#elif CASE_rwlock // verified
static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
THREAD(reader) { if (!pthread_rwlock_tryrdlock(&lock)) assert(data != 1), pthread_rwlock_unlock(&lock); return 0; }
THREAD(writer) { pthread_rwlock_wrlock(&lock); data++, data++; pthread_rwlock_unlock(&lock); return 0; }
int main(void) { run(reader, reader, writer); }

#elif CASE_writes_under_a_read_lock // data race
static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
THREAD(user) { pthread_rwlock_rdlock(&lock); data++; pthread_rwlock_unlock(&lock); return 0; }
int main(void) { run(user, user, 0); }

#elif CASE_semaphore_barrier_and_once // verified
static sem_t permit;
static pthread_barrier_t barrier;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static void prepare(void) { data += 10; }
THREAD(user) {
    pthread_once(&once, prepare);
    sem_wait(&permit), data++, sem_post(&permit);
    x += pthread_barrier_wait(&barrier) == PTHREAD_BARRIER_SERIAL_THREAD;
    assert(data == 12);
    return 0;
}
int main(void) { sem_init(&permit, 0, 1), pthread_barrier_init(&barrier, 0, 2); run(user, user, 0); assert(x == 1); }

#elif CASE_c11_threads // verified
static mtx_t lock;
static cnd_t done;
static int worker(void *argument) { mtx_lock(&lock); data = 1; cnd_signal(&done); mtx_unlock(&lock); thrd_exit(7); }
int main(void) {
    thrd_t thread;
    int result;
    mtx_init(&lock, mtx_plain), cnd_init(&done), thrd_create(&thread, worker, 0);
    for (mtx_lock(&lock); !data;) cnd_wait(&done, &lock);
    assert(mtx_trylock(&lock) == thrd_busy && mtx_unlock(&lock) == thrd_success);
    assert(thrd_join(thread, &result) == thrd_success && result == 7);
}

#elif CASE_twins_told_apart_by_their_results // failed assertion
THREAD(taker) { return (void *)(intptr_t)atomic_fetch_add(&x, 1); }
int main(void) {
    pthread_t t[2];
    void *first;
    pthread_create(&t[0], 0, taker, 0), pthread_create(&t[1], 0, taker, 0);
    pthread_join(t[0], &first), pthread_join(t[1], 0);
    assert(!first);
}

#elif CASE_twins_told_apart_by_their_handles // failed assertion
static pthread_t t[2], winner;
THREAD(taker) { if (!atomic_fetch_add(&x, 1)) winner = pthread_self(); return 0; }
int main(void) {
    pthread_create(&t[0], 0, taker, 0), pthread_create(&t[1], 0, taker, 0);
    pthread_join(t[0], 0), pthread_join(t[1], 0);
    assert(pthread_equal(winner, t[0]));
}

#elif CASE_twins_told_apart_by_a_join // failed assertion
THREAD(taker) { if (!atomic_fetch_add(&x, 1)) y = 1; return 0; }
int main(void) { pthread_t t[2]; pthread_create(&t[0], 0, taker, 0), pthread_create(&t[1], 0, taker, 0); pthread_join(t[0], 0); assert(y); }

#elif CASE_not_joined // hang
THREAD(waiter) { while (!x) {} return 0; }
int main(void) { pthread_t t; pthread_create(&t, 0, waiter, 0); }

#elif CASE_detached // verified
THREAD(waiter) { while (!x) {} return 0; }
int main(void) { pthread_t t; pthread_create(&t, 0, waiter, 0); pthread_detach(t); }

#elif CASE_choice_and_assumption // verified
int main(void) { int sum = __VERIFIER_nondet_bool() + __VERIFIER_nondet_bool(); __VERIFIER_assume(sum != 1); assert(sum % 2 == 0); }

#elif CASE_both_choices // failed assertion
int main(void) { assert(!(__VERIFIER_nondet_bool() && !__VERIFIER_nondet_bool())); }

#elif CASE_store_buffering // failed assertion --model=tso
THREAD(left) { PUT(x, 1, release); __asm__ volatile("" ::: "memory"); seen[0] = GET(y, acquire); return 0; }
THREAD(right) { PUT(y, 1, release); __asm__ volatile("mfence" ::: "memory"); seen[1] = GET(x, acquire); return 0; }
int main(void) { run(left, right, 0); assert(seen[0] || seen[1]); }

#elif CASE_assembly // verified
THREAD(left) { PUT(x, 1, relaxed); __asm__ volatile("lock; addl $0,-4(%%rsp)" ::: "memory", "cc"); seen[0] = GET(y, relaxed); return 0; }
THREAD(right) {
    int one = 1, old = 0;
    __asm__ volatile("xchgl %0, %1" : "+r"(one), "+m"(y) :: "memory");
    __asm__ volatile("movl %1, %0" : "=r"(seen[1]) : "m"(x) : "memory");
    char swapped;
    __asm__ volatile("lock cmpxchgl %3, %1; sete %0" : "=q"(swapped), "+m"(y), "+a"(old) : "r"(5) : "memory");
    assert(!swapped && old == 1 && one == 0);
    return 0;
}
int main(void) { run(left, right, 0); assert(seen[0] || seen[1]); }
#endif
