// How the library's objects, threads and the process begin and end.
#include "harness.h"
#include <semaphore.h>
#include <unistd.h>
static atomic_int x;
static int data;
static pthread_barrier_t barrier;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static sem_t permit;
THREAD(idler) { return 0; }
THREAD(passer) { pthread_barrier_wait(&barrier); return 0; }
THREAD(waiter) { while (!x) {} return 0; }
THREAD(poster) { sem_post(&permit); return 0; }
static void first_life(void) { pthread_barrier_init(&barrier, 0, 2), run(passer, passer, 0), pthread_barrier_destroy(&barrier); }

#if CASE_second_life_blocks // hang
int main(void) { first_life(), pthread_barrier_init(&barrier, 0, 2), run(passer, idler, 0); }

#elif CASE_second_life_orders // verified
THREAD(writer) { data = 1; return passer(0); }
THREAD(reader) { passer(0); assert(data); return 0; }
int main(void) { first_life(), memset(&barrier, 0, sizeof barrier), pthread_barrier_init(&barrier, 0, 2), run(writer, reader, 0); }

#elif CASE_barrier_freed_by_any_passer // verified
static pthread_barrier_t *shared;
THREAD(user) { pthread_barrier_wait(shared); if (argument) pthread_barrier_destroy(shared), free(shared); return 0; }
int main(void) { shared = malloc(sizeof *shared), pthread_barrier_init(shared, 0, 2), run(user, user, 0); }

#elif CASE_barrier_made_later // verified
THREAD(user) { pthread_barrier_wait(argument), pthread_barrier_wait(argument); return 0; }
int main(void) {
    run(idler, idler, 0);
    pthread_t t;
    pthread_barrier_t *fresh = malloc(sizeof *fresh);
    pthread_barrier_init(fresh, 0, 2), pthread_create(&t, 0, user, fresh), user(fresh), pthread_join(t, 0);
}

#elif CASE_barrier_not_initialised // misuse of the library: not initialised
int main(void) { run(passer, passer, 0); }

#elif CASE_barrier_destroyed // misuse of the library: destroyed
int main(void) { first_life(), run(passer, passer, 0); }

#elif CASE_barrier_initialised_twice // misuse of the library: again
int main(void) { pthread_barrier_init(&barrier, 0, 2), pthread_barrier_init(&barrier, 0, 3); }

#elif CASE_condition_destroyed // misuse of the library: destroyed
int main(void) { pthread_cond_destroy(&changed), pthread_cond_signal(&changed); }

#elif CASE_condition_destroyed_in_use // data race
THREAD(signaller) { pthread_cond_signal(&changed); return 0; }
THREAD(destroyer) { pthread_cond_destroy(&changed); return 0; }
int main(void) { run(signaller, destroyer, 0); }

#elif CASE_semaphore_destroyed // misuse of the library: destroyed
int main(void) { sem_init(&permit, 0, 1), sem_destroy(&permit), sem_wait(&permit); }

#elif CASE_semaphore_destroyed_by_its_waiter // verified
THREAD(taker) { sem_wait(&permit), sem_destroy(&permit); return 0; }
int main(void) { sem_init(&permit, 0, 0), run(poster, taker, 0); }

#elif CASE_main_returns_failure // abort: status 1
THREAD(adder) { x = x + 1; return 0; }
int main(void) { run(adder, adder, 0); return x != 2; }

#elif CASE_handler_of_another_thread // refused: atexit
THREAD(registrar) { atexit(abort); return 0; }
int main(void) { run(registrar, idler, 0); }

#elif CASE_created_detached // verified
int main(void) {
    pthread_t t;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes), pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_create(&t, &attributes, waiter, 0);
}

#elif CASE_detached_outlives_main // hang
int main(void) { pthread_t t; pthread_create(&t, 0, waiter, 0), pthread_detach(t), pthread_exit(0); }

#elif CASE_odd_alignment // misuse of the library: alignment
int main(void) { free(aligned_alloc(3, 9)); }

#elif CASE_writes_freed_text // use after free
int main(void) { char *text = strdup("a"); free(text), write(1, text, 1); }
#endif
