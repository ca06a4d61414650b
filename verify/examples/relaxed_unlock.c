// A spinlock with a bug for the checker to find: its unlock does not release.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>

struct { atomic_int locked; int balance; } account;

void lock(void) {
    while (atomic_exchange(&account.locked, 1)) {}
}

void unlock(void) {
    atomic_store_explicit(&account.locked, 0, memory_order_relaxed);
}

void *deposit(void *unused) {
    lock();
    account.balance += 10;
    unlock();
    return NULL;
}

int main(void) {
    pthread_t threads[2];
    for (int i = 0; i < 2; i++) pthread_create(&threads[i], NULL, deposit, NULL);
    for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
    assert(account.balance == 20);
}
