// Waits through a call of its own, and is notified through one of libstdc++'s.
#include <condition_variable>
#include <thread>

int main() {
    std::mutex mutex;
    std::condition_variable changed;
    bool is_done = false;
    std::unique_lock<std::mutex> held(mutex);
    std::thread other([&] {
        std::lock_guard<std::mutex> guard(mutex);
        is_done = true;
        changed.notify_all();
    });
    auto deadline = std::chrono::system_clock::now() + std::chrono::seconds(20);
    while (!is_done)
        if (changed.wait_until(held, deadline) == std::cv_status::timeout) std::abort();
    held.unlock();
    other.join();
}
