// A program with no race, for race detectors and debuggers. With an argument it has one.
#include <pthread.h>

pthread_mutex_t arrival_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static int arrived, written;
volatile int unguarded;

__attribute__((noinline)) void while_held(void) { __asm__ volatile(""); }

static void *work(void *races) {
    if (races) unguarded++;
    pthread_rwlock_wrlock(&rwlock), written++, pthread_rwlock_unlock(&rwlock);
    if (races) unguarded++;
    pthread_mutex_lock(&arrival_mutex);
    while_held();
    arrived++, pthread_cond_broadcast(&cond);
    while (arrived < 2) pthread_cond_wait(&cond, &arrival_mutex);
    pthread_mutex_unlock(&arrival_mutex);
    if (races) unguarded++;
    return NULL;
}

int main(int count, char **arguments) {
    (void)count;
    pthread_t other;
    pthread_create(&other, NULL, work, arguments[1]);
    work(arguments[1]);
    pthread_join(other, NULL);
    return written != 2;
}
