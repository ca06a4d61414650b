// The MCS lock, for timing the checker.
#include "lock_client.h"
#include <stdatomic.h>
#include <stdbool.h>

struct node {
    struct node *_Atomic next;
    atomic_bool granted;
};

static struct node *_Atomic tail;

static void acquire(struct node *me) {
    struct node *predecessor = atomic_exchange_explicit(&tail, me, memory_order_acq_rel);
    if (!predecessor) return;
    atomic_store_explicit(&predecessor->next, me, memory_order_release);
    while (!atomic_load_explicit(&me->granted, memory_order_acquire)) {}
}

static void release(struct node *me) {
    struct node *successor = atomic_load_explicit(&me->next, memory_order_acquire), *last = me;
    if (!successor && atomic_compare_exchange_strong_explicit(&tail, &last, NULL, memory_order_release, memory_order_relaxed)) return;
    while (!successor) successor = atomic_load_explicit(&me->next, memory_order_acquire);
    atomic_store_explicit(&successor->granted, true, memory_order_release);
}

static void locked_increment(int thread) {
    struct node me = {NULL, false};
    acquire(&me);
    counter++;
    release(&me);
}
