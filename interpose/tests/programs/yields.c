// Makes one thread wait for a semaphore, a barrier or a spinlock. Usage: yields KIND [HANDLER]
#include "../behaviour/support.h"
#include <semaphore.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

static sem_t semaphore;
static pthread_barrier_t barrier;
static pthread_spinlock_t spinlock;

__attribute__((weak)) void install_by_sigset(void (*handler)(int));

static void ignore(int number) { (void)number; }

static void install(const char *how) {
    struct sigaction plain = {.sa_handler = ignore}, restarting = plain;
    restarting.sa_flags = SA_RESTART;
    if (!strcmp(how, "sigaction")) sigaction(SIGUSR1, &plain, NULL);
    else if (!strcmp(how, "sysv_signal")) sysv_signal(SIGUSR1, ignore);
    else if (!strcmp(how, "sigset")) install_by_sigset(ignore);
    else if (!strcmp(how, "siginterrupt")) signal(SIGUSR1, ignore), siginterrupt(SIGUSR1, 1);
    else if (!strcmp(how, "restarting")) sigaction(SIGUSR1, &restarting, NULL);
    else if (!strcmp(how, "fault")) sigaction(SIGSEGV, &plain, NULL);
    else abort();
}

int main(int count, char **arguments) {
    if (count > 2) install(arguments[2]);
    if (!strcmp(arguments[1], "semaphore")) {
        sem_init(&semaphore, 0, 0);
        thread *waiter = start_blocked(BODY(sem_wait), &semaphore);
        sem_post(&semaphore);
        finish(waiter);
    } else if (!strcmp(arguments[1], "barrier")) {
        pthread_barrier_init(&barrier, NULL, 2);
        thread *waiter = start_blocked(BODY(pthread_barrier_wait), &barrier);
        pthread_barrier_wait(&barrier);
        finish(waiter);
    } else {
        pthread_spin_init(&spinlock, PTHREAD_PROCESS_PRIVATE);
        pthread_spin_lock(&spinlock);
        thread *waiter = start(BODY(pthread_spin_lock), (void *)&spinlock);
        clockid_t work;
        SUCCEEDS(pthread_getcpuclockid(waiter->handle, &work));
        AWAIT(microseconds(work) > 20000);
        pthread_spin_unlock(&spinlock);
        finish(waiter);
    }
}
