#include "support.h"
#include <elf.h>
#include <fcntl.h>
#include <sys/wait.h>

void check_equal(intptr_t actual, intptr_t expected, const char *text, const char *file, int line) {
    if (actual == expected) return;
    dprintf(2, "%s:%d: %s is %ld, expected %ld\n", file, line, text, actual, expected);
    _exit(1);
}

bool setting_is(const char *variable, const char *value) {
    const char *(*setting)(const char *) = dlsym(RTLD_DEFAULT, "vsync_setting");
    return setting && !strcmp(setting(variable), value);
}

// Reads libc's file, since libvsync has rebound the table that dlsym would search.
void *glibc_function(const char *name) {
    Dl_info libc;
    HOLDS(dladdr(dlsym(RTLD_DEFAULT, "gnu_get_libc_version"), &libc));
    int file = open(libc.dli_fname, O_RDONLY);
    size_t size = lseek(file, 0, SEEK_END);
    char *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, file, 0), *found = NULL;
    HOLDS(bytes != MAP_FAILED);
    Elf64_Ehdr *header = (void *)bytes;
    Elf64_Shdr *sections = (void *)(bytes + header->e_shoff), *versions = sections;
    while (versions->sh_type != SHT_GNU_versym) versions++;
    Elf64_Shdr *table = &sections[versions->sh_link];
    Elf64_Sym *symbols = (void *)(bytes + table->sh_offset);
    for (size_t i = 0; i < table->sh_size / sizeof *symbols; i++) {
        bool is_old = ((Elf64_Half *)(bytes + versions->sh_offset))[i] & 0x8000;
        if (!is_old && !strcmp(bytes + sections[table->sh_link].sh_offset + symbols[i].st_name, name))
            found = (char *)libc.dli_fbase + symbols[i].st_value;
    }
    munmap(bytes, size), close(file);
    HOLDS(found);
    return found;
}

static void *thread_main(void *self_) {
    thread *self = self_;
    self->id = gettid();
    intptr_t result = self->run(self->argument);
    self->finished = true;
    return (void *)result;
}

thread *start(body *run, void *argument) {
    thread *new = calloc(1, sizeof *new);
    new->run = run, new->argument = argument;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    SUCCEEDS(pthread_attr_setstacksize(&attributes, 256 << 10));
    SUCCEEDS(pthread_create(&new->handle, &attributes, thread_main, new));
    return new;
}

bool is_asleep(thread *waiter) {
    char path[64], status[256] = "";
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", waiter->id);
    int file = open(path, O_RDONLY);
    bool asleep = read(file, status, sizeof status - 1) > 0 && strstr(status, ") S ");
    close(file);
    return asleep;
}

void await_blocked(thread *waiter) {
    AWAIT(waiter->id);
    bool spins = setting_is("VSYNC_WAIT", "spin");
    clockid_t work;
    SUCCEEDS(pthread_getcpuclockid(waiter->handle, &work));
    int64_t began = microseconds(work), seen = -1;
    // A thread that only naps, or waits inside an emulator, runs between two looks.
    for (int still = 0; still < 3; usleep(200)) {
        HOLDS(!waiter->finished);
        int64_t now = microseconds(work);
        if (spins && now - began > 3000) return;
        still = now == seen && is_asleep(waiter) ? still + 1 : 0;
        seen = now;
    }
}

thread *start_blocked(body *run, void *argument) {
    thread *waiter = start(run, argument);
    await_blocked(waiter);
    return waiter;
}

int finish(thread *old) {
    void *result;
    SUCCEEDS(pthread_join(old->handle, &result));
    free(old);
    return result == PTHREAD_CANCELED ? CANCELLED : (intptr_t)result;
}

void together(int count, body *run, void *argument) {
    thread *all[count];
    for (int i = 0; i < count; i++) all[i] = start(run, argument);
    for (int i = 0; i < count; i++) SUCCEEDS(finish(all[i]));
}

static void (*_Atomic pending_handler)(void);

static void on_signal(int number) {
    (void)number;
    pending_handler();
    pending_handler = NULL;
}

static void nothing(void) {}

void interrupt(thread *waiter, void (*handler)(void)) {
    SUCCEEDS(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal}, NULL));
    pending_handler = handler ? handler : nothing;
    SUCCEEDS(pthread_kill(waiter->handle, SIGUSR1));
    AWAIT(!pending_handler);
    await_blocked(waiter);
}

int outcome_of(pid_t child) {
    int status;
    EQUAL(waitpid(child, &status, 0), child);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

void *map_zeroed(size_t size, int sharing) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    HOLDS(memory != MAP_FAILED);
    return memory;
}

int64_t microseconds(clockid_t clock) {
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

struct timespec time_in(clockid_t clock, int64_t micros) {
    int64_t then = microseconds(clock) + micros;
    return (struct timespec){then / 1000000, then % 1000000 * 1000};
}

bool has_passed(clockid_t clock, const struct timespec *time) {
    return microseconds(clock) >= time->tv_sec * 1000000 + time->tv_nsec / 1000;
}

void init_mutex(pthread_mutex_t *mutex, int type) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    SUCCEEDS(pthread_mutexattr_settype(&attributes, type));
    memset(mutex, 0xa5, sizeof *mutex);
    SUCCEEDS(pthread_mutex_init(mutex, &attributes));
}

void bump(volatile long *value) {
    long before = *value;
    if (before % 128 == 1) usleep(1);
    *value = before + 1;
}

int add_once(void *shared_) {
    counter *shared = shared_;
    SUCCEEDS(pthread_mutex_lock(&shared->mutex));
    bump(&shared->value);
    return pthread_mutex_unlock(&shared->mutex);
}

int add_many(void *shared) {
    REPEAT(MANY) SUCCEEDS(add_once(shared));
    return 0;
}

static int release_unless(int error, void *rwlock) {
    return error ? error : pthread_rwlock_unlock(rwlock);
}

int read_once(void *rwlock) { return release_unless(pthread_rwlock_rdlock(rwlock), rwlock); }
int try_read_once(void *rwlock) { return release_unless(pthread_rwlock_tryrdlock(rwlock), rwlock); }
int write_once(void *rwlock) { return release_unless(pthread_rwlock_wrlock(rwlock), rwlock); }

int await_event(void *awaited_) {
    event *awaited = awaited_;
    SUCCEEDS(pthread_mutex_lock(&awaited->mutex));
    while (!awaited->is_set) SUCCEEDS(pthread_cond_wait(&awaited->cond, &awaited->mutex));
    return pthread_mutex_unlock(&awaited->mutex);
}

void set_event(event *awaited) {
    SUCCEEDS(pthread_mutex_lock(&awaited->mutex));
    awaited->is_set = true;
    SUCCEEDS(pthread_cond_broadcast(&awaited->cond));
    SUCCEEDS(pthread_mutex_unlock(&awaited->mutex));
}
