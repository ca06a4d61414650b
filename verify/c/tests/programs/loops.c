#include "harness.h"
#include <sched.h>
#include <time.h>
#include <unistd.h>
static atomic_int flag, other;
static int data;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, second = PTHREAD_MUTEX_INITIALIZER;
THREAD(setter) { data = 1; PUT(flag, 1, release); return 0; }
THREAD(idle) { return 0; }

#if CASE_counter_in_a_helper // verified
struct backoff { unsigned spins; long limit; };
static void back_off(struct backoff *b) {
    if (++b->spins % 64 == 0) sched_yield();
    for (volatile unsigned i = 0; i < b->spins + 100; i++) __builtin_ia32_pause();
    usleep(rand() % 10);
}
THREAD(waiter) { struct backoff b = {0}; while (!GET(flag, acquire)) back_off(&b); assert(data); return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_count_that_is_tested // failed assertion
THREAD(waiter) { int rounds = 0; while (!GET(flag, acquire)) rounds++; assert(rounds < 3); return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_count_that_is_kept // refused: no bug within
static int kept;
THREAD(waiter) { int rounds = 0; while (!GET(flag, acquire)) rounds++; kept = rounds; return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_gives_up_late // data race
THREAD(waiter) { for (int i = 0; i < 50 && !GET(flag, acquire); i++) {} return (void *)(intptr_t)data; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_spins_a_million_times_and_then_locks // verified
static bool spin(void) { for (int left = 1000000; left-- && !GET(flag, relaxed);) {} return GET(flag, acquire); }
THREAD(waiter) { if (!spin()) pthread_mutex_lock(&mutex), pthread_mutex_unlock(&mutex); else assert(data); return 0; }
int main(void) { run(waiter, waiter, setter); }

#elif CASE_succeeds_in_a_certain_round // failed assertion
THREAD(waiter) { int round = 0; while (round < 20 && !GET(flag, acquire)) round++; assert(round != 13); return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_only_some_counted_rounds_have_effects // failed assertion
THREAD(waiter) { for (int i = 0; i < 4; i++) if (GET(flag, acquire)) other++; return 0; }
int main(void) { run(waiter, setter, 0); assert(other != 1); }

#elif CASE_count_in_private_memory // failed assertion
THREAD(waiter) { int *rounds = calloc(1, 4); while (!GET(flag, acquire)) ++*rounds; assert(*rounds < 2); return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_alternates // verified
THREAD(waiter) { for (int turn = 0; !GET(*(turn ? &other : &flag), acquire); turn = !turn) {} assert(data); return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_never_set // hang
THREAD(waiter) { while (!GET(other, acquire)) {} return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_stale_copy // hang
THREAD(waiter) { int seen = GET(flag, acquire); while (!seen) {} return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_counted_reads_that_add_up // failed assertion
THREAD(waiter) { int sum = 0; for (int i = 0; i < 4; i++) sum += GET(flag, acquire); assert(sum != 1); return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_plain_flag // data race
THREAD(waiter) { while (!data) {} return 0; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_polls_under_a_mutex // verified
THREAD(waiter) { for (int seen = 0; !seen;) { pthread_mutex_lock(&mutex); seen = data; pthread_mutex_unlock(&mutex); } return 0; }
THREAD(locker) { pthread_mutex_lock(&mutex); data = 1; pthread_mutex_unlock(&mutex); return 0; }
int main(void) { run(waiter, waiter, locker); }

#elif CASE_lets_go_of_the_mutex_in_each_round // verified
THREAD(waiter) {
    pthread_mutex_lock(&mutex);
    while (!data) { pthread_mutex_unlock(&mutex); sched_yield(); pthread_mutex_lock(&mutex); }
    pthread_mutex_unlock(&mutex);
    return 0;
}
THREAD(locker) { pthread_mutex_lock(&mutex); data = 1; pthread_mutex_unlock(&mutex); return 0; }
int main(void) { run(waiter, locker, 0); }

#elif CASE_polls_under_a_mutex_for_ever // hang
THREAD(waiter) { for (int seen = 0; !seen;) { pthread_mutex_lock(&mutex); seen = data; pthread_mutex_unlock(&mutex); } return 0; }
int main(void) { run(waiter, idle, 0); }

#elif CASE_tries_the_second_lock // verified
THREAD(both) {
    pthread_mutex_t *near = argument ? &mutex : &second, *far = argument ? &second : &mutex;
    while (pthread_mutex_lock(near), pthread_mutex_trylock(far)) pthread_mutex_unlock(near);
    data++;
    pthread_mutex_unlock(near), pthread_mutex_unlock(far);
    return 0;
}
int main(void) { run(both, both, 0); assert(data == 2); }

#elif CASE_seen_while_backing_out // failed assertion
THREAD(waiter) { while (atomic_fetch_add(&other, 1), !GET(flag, acquire)) atomic_fetch_sub(&other, 1); return 0; }
THREAD(watcher) { assert(!other); flag = 1; return 0; }
int main(void) { run(waiter, watcher, 0); }

#elif CASE_links_before_each_exchange // verified
struct node { struct node *_Atomic next; };
static struct node *_Atomic top;
THREAD(pusher) {
    struct node *node = malloc(sizeof *node), *old = GET(top, relaxed);
    do PUT(node->next, old, relaxed);
    while (!atomic_compare_exchange_weak(&top, &old, node));
    return 0;
}
int main(void) { run(pusher, pusher, 0); assert(top->next && !top->next->next); }

#elif CASE_weak_exchange_without_a_loop // failed assertion
int main(void) { int expected = 0; assert(atomic_compare_exchange_weak(&flag, &expected, 1)); }

#elif CASE_deadline_passes // data race
THREAD(waiter) { for (time_t end = time(0) + 5; !GET(flag, acquire) && time(0) < end;) {} return (void *)(intptr_t)data; }
int main(void) { run(waiter, setter, 0); }

#elif CASE_deadline_ends_the_wait // verified
THREAD(waiter) { for (time_t end = time(0) + 5; !GET(other, acquire) && time(0) < end;) {} return 0; }
int main(void) { run(waiter, setter, 0); }
#endif
