// DPDK's ring for many producers and many consumers. PRODUCERS threads each put one letter in, and
// CONSUMERS threads each wait for one. The ring has room for all.
#include <assert.h>
#include <pthread.h>
#include <rte_ring.h>

#ifndef PRODUCERS
#define PRODUCERS 2
#endif
#ifndef CONSUMERS
#define CONSUMERS 2
#endif
#define SLOTS 4

static struct {
    struct rte_ring header;
    void *slots[SLOTS];
} ring = {.header = {.size = SLOTS, .mask = SLOTS - 1, .capacity = SLOTS - 1}};

static struct letter {
    int written, read;
} letters[PRODUCERS];

static void *produce(void *letter) {
    ((struct letter *)letter)->written = 1;
    assert(rte_ring_mp_enqueue(&ring.header, letter) == 0);
    return NULL;
}

static void *consume(void *unused) {
    struct letter *letter;
    while (rte_ring_mc_dequeue(&ring.header, (void **)&letter) != 0) rte_pause();
    assert(letter->written && !letter->read++);
    return NULL;
}

int main(void) {
    pthread_t threads[PRODUCERS + CONSUMERS];
    for (int index = 0; index < PRODUCERS; index++) pthread_create(&threads[index], NULL, produce, &letters[index]);
    for (int index = 0; index < CONSUMERS; index++) pthread_create(&threads[PRODUCERS + index], NULL, consume, NULL);
    for (int index = 0; index < PRODUCERS + CONSUMERS; index++) pthread_join(threads[index], NULL);
    assert(rte_ring_count(&ring.header) == PRODUCERS - CONSUMERS);
}
