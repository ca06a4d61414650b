// The VSync paper's client: each of THREADS threads takes the lock once and increments a counter.
// The file that includes this defines `locked_increment`, which is given the thread's number.
#include <assert.h>
#include <pthread.h>
#include <stdint.h>

#ifndef THREADS
#define THREADS 3
#endif

static int counter;

static void locked_increment(int thread);

static void *work(void *thread) {
    locked_increment((intptr_t)thread);
    return NULL;
}

int main(void) {
    pthread_t threads[THREADS];
    for (intptr_t index = 0; index < THREADS; index++) pthread_create(&threads[index], NULL, work, (void *)index);
    for (int index = 0; index < THREADS; index++) pthread_join(threads[index], NULL);
    assert(counter == THREADS);
}
