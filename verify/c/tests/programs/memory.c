#include "harness.h"
struct pair { char tag; int first, second; };
static struct pair *_Atomic posted;
static struct pair shared;
THREAD(idle) { return 0; }

#if CASE_race_on_a_field // data race
THREAD(writer) { shared.second = 1; return 0; }
THREAD(copier) { struct pair copy = shared; return (void *)(intptr_t)copy.first; }
int main(void) { run(writer, copier, 0); }

#elif CASE_neighbouring_bytes // verified
static char bytes[4];
THREAD(writer) { bytes[(intptr_t)argument] = 1; return 0; }
int main(void) { run(writer, writer, writer); assert(strlen(bytes) == 3); }

#elif CASE_neighbouring_bit_fields // data race
static struct { unsigned low : 4, high : 4; } bits;
THREAD(low) { bits.low = 1; return 0; }
THREAD(high) { bits.high = 1; return 0; }
int main(void) { run(low, high, 0); }

#elif CASE_main_writes_what_a_thread_has_read // data race
THREAD(reader) { return (void *)(intptr_t)shared.first; }
int main(void) { pthread_t t; pthread_create(&t, 0, reader, 0); shared.first = 1; pthread_join(t, 0); }

#elif CASE_published_without_order // use before initialisation
THREAD(maker) { struct pair *p = calloc(1, sizeof *p); PUT(posted, p, relaxed); return 0; }
THREAD(user) { struct pair *p = GET(posted, acquire); return p ? (void *)(intptr_t)p->first : 0; }
int main(void) { run(maker, user, 0); }

#elif CASE_published_by_a_fence_with_a_tag // verified
static atomic_uintptr_t word;
THREAD(maker) {
    struct pair *p = malloc(sizeof *p), made;
    made.first = 5;
    *p = made;
    atomic_thread_fence(memory_order_release);
    PUT(word, (uintptr_t)p | 1 | 7ul << 48, relaxed);
    return 0;
}
THREAD(user) {
    struct pair *p = (void *)(GET(word, acquire) << 16 >> 17 << 1);
    if (p) assert(p->first == 5), free(p);
    return 0;
}
int main(void) { run(maker, user, 0); }

#elif CASE_unwritten_field_through_a_copy // uninitialised read
THREAD(maker) { struct pair made; made.first = 5; shared = made; return 0; }
int main(void) { run(maker, idle, 0); return shared.second + 1; }

#elif CASE_unwritten_on_the_heap // uninitialised read
THREAD(maker) { PUT(posted, malloc(sizeof(struct pair)), release); return 0; }
THREAD(user) { struct pair *p = GET(posted, acquire); if (p) shared.first = p->first; return 0; }
int main(void) { run(maker, user, 0); }

#elif CASE_unwritten_local // uninitialised read
THREAD(user) { int seen; if (GET(posted, relaxed)) seen = 1; shared.first = seen; return 0; }
int main(void) { run(user, idle, 0); }

#elif CASE_use_after_return // use after free
static void post(void) { struct pair local = {0}; PUT(posted, &local, release); }
THREAD(maker) { post(); return 0; }
THREAD(user) { struct pair *p = GET(posted, acquire); if (p) p->first = 1; return 0; }
int main(void) { run(maker, user, 0); }

#elif CASE_own_dangling_pointer // use after return
static int *leak(void) { int local = 1, *p = &local; return p; }
int main(void) { *leak() = 2; }

#elif CASE_own_use_after_free // use after free
THREAD(user) { int *p = malloc(4); free(p); *p = 1; return 0; }
int main(void) { run(user, idle, 0); }

#elif CASE_freed_by_two // double free
THREAD(freer) { free(GET(posted, relaxed)); return 0; }
int main(void) { posted = malloc(8); run(freer, freer, 0); }

#elif CASE_freed_twice // double free
int main(void) { void *p = malloc(8); free(p); free(p); }

#elif CASE_free_of_a_global // invalid free
int main(void) { free(&shared); }

#elif CASE_past_the_end // access out of bounds
static int slots[2];
static atomic_int next;
THREAD(taker) { slots[atomic_fetch_add(&next, 1)] = 1; return 0; }
int main(void) { run(taker, taker, taker); }

#elif CASE_past_the_end_of_another_threads_object // access out of bounds
THREAD(maker) { PUT(posted, calloc(1, 8), release); return 0; }
THREAD(user) { struct pair *p = GET(posted, acquire); if (p) p->second = 1; return 0; }
int main(void) { run(maker, user, 0); }

#elif CASE_null // invalid pointer
THREAD(user) { GET(posted, acquire)->first = 1; return 0; }
int main(void) { run(user, idle, 0); }

#elif CASE_thread_locals // verified
static _Thread_local int mine[2] = {3, 4};
static pthread_key_t key;
static atomic_int destroyed;
static void destroy(void *value) { destroyed++; }
THREAD(user) { assert(++mine[1] == 5); pthread_setspecific(key, mine); assert(pthread_getspecific(key) == mine); return 0; }
int main(void) { pthread_key_create(&key, destroy); mine[1] = 9; run(user, user, 0); assert(mine[1] == 9 && destroyed == 2); }

#elif CASE_sixteen_bytes // verified
struct counted { struct pair *pointer; long count; };
static _Atomic struct counted top;
THREAD(bump) {
    struct counted old = atomic_load(&top);
    while (!atomic_compare_exchange_weak(&top, &old, ((struct counted){&shared, old.count + 1}))) {}
    return 0;
}
int main(void) { run(bump, bump, 0); struct counted end = atomic_load(&top); assert(end.count == 2 && end.pointer == &shared); }

#elif CASE_exchanges_of_one_half_and_of_both // verified
static union { unsigned __int128 both; unsigned long half[2]; } wide;
THREAD(low) { for (unsigned long old = 0; !__atomic_compare_exchange_n(wide.half, &old, old + 1, 0, 5, 5);) {} return 0; }
THREAD(both) { __sync_fetch_and_add(&wide.both, (unsigned __int128)1 << 64 | 1); return 0; }
int main(void) { run(low, both, 0); assert(wide.half[0] == 2 && wide.half[1] == 1); }

#elif CASE_one_half_does_not_publish_for_the_other // data race
static union { uint32_t whole; uint16_t half[2]; } word;
THREAD(writer) { shared.first = 1; __atomic_store_n(&word.half[0], 1, __ATOMIC_RELEASE); __atomic_store_n(&word.half[1], 1, __ATOMIC_RELAXED); return 0; }
THREAD(reader) { return __atomic_load_n(&word.half[1], __ATOMIC_ACQUIRE) ? (void *)(intptr_t)shared.first : 0; }
THREAD(whole) { __atomic_load_n(&word.whole, __ATOMIC_RELAXED); return 0; }
int main(void) { run(whole, writer, reader); }
#endif
