#include "harness.h"
#include <atomic>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>
using namespace std::chrono_literals;

#if CASE_shared_objects // verified
#include <iostream>
struct Shape { virtual ~Shape() = default; virtual int sides() const = 0; };
struct Square : Shape { int sides() const override { return 4; } };
static int made;
static Shape &only() { static std::unique_ptr<Shape> shape((made++, new Square)); return *shape; }
int main() {
    auto total = std::make_shared<std::atomic<int>>(0);
    std::vector<std::thread> threads;
    for (int i = 0; i < 2; i++) threads.emplace_back([total] { *total += only().sides(); });
    for (auto &thread : threads) thread.join();
    assert(*total == 8 && made == 1 && total.use_count() == 1 && dynamic_cast<Square *>(&only()));
    std::cout << "total " << *total << std::endl;
}

#elif CASE_vector_without_a_lock // data race
int main() {
    std::vector<int> values;
    std::thread other([&] { values.push_back(1); });
    values.push_back(2);
    other.join();
}

#elif CASE_waits // verified
#include <condition_variable>
#include <queue>
int main() {
    std::mutex mutex;
    std::condition_variable changed;
    std::queue<int> queue;
    std::once_flag once;
    std::jthread producer([&] {
        std::call_once(once, [&] { std::lock_guard guard(mutex); queue.push(1); });
        changed.notify_one();
    });
    std::unique_lock guard(mutex);
    while (queue.empty()) changed.wait_for(guard, 1ms);
    assert(queue.front() == 1);
}

#elif CASE_atomic_wait // verified
int main() {
    std::atomic<int> ready{0};
    int data = 0;
    std::thread other([&] { data = 1; ready.store(1, std::memory_order_release); ready.notify_one(); });
    ready.wait(0);
    assert(data == 1);
    other.join();
}

#elif CASE_atomic_wait_without_notify // lost wake-up
int main() {
    std::atomic<int> ready{0};
    std::thread other([&] { ready = 1; });
    ready.wait(0);
    other.join();
}

#elif CASE_containers_and_futures // verified
#include <future>
#include <list>
#include <map>
#include <string>
#include <unordered_map>
int main() {
    std::map<int, std::string> names;
    for (int key : {5, 2, 8, 1, 9, 7, 3}) names[key] = std::to_string(key);
    for (int key : {5, 1, 9}) names.erase(key);
    std::string all = "in ascending order: ";
    for (auto &entry : names) all += entry.second;
    assert(all.substr(20) == "2378" && names.rbegin()->first == 8);
    std::list<int> list{1, 2, 3};
    list.pop_front();
    std::unordered_map<std::string, int> counts{{"a", 1}};
    assert(++counts["b"] + counts["a"] == list.front());
    assert(std::async(std::launch::async, [&] { return list.back(); }).get() == 3);
}

#elif CASE_captured_object_that_is_also_known_elsewhere // verified
struct Tracked { static inline Tracked *last; int value = 1; Tracked() = default; Tracked(const Tracked &) { last = this; } };
int main() {
    Tracked tracked;
    std::thread([tracked]() mutable { tracked.value = 2; assert(Tracked::last->value == 2); }).join();
}

#elif CASE_thread_that_is_not_joined // abort
int main() { std::thread other([] {}); }

#elif CASE_exception // refused: exception
int main() { try { throw 1; } catch (int) {} }
#endif
