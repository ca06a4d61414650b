// A Python extension for scripts/test-programs. Its mutex calls are its own, and its waits are
// libstdc++'s, so RTLD_DEEPBIND would bind the two to different libraries.
#include <Python.h>
#include <condition_variable>
#include <mutex>
#include <thread>

// Two threads take the given number of turns each. Returns how many there were.
static PyObject *take_turns(PyObject *, PyObject *argument) {
    long each = PyLong_AsLong(argument), turns = 0;
    std::mutex mutex;
    std::condition_variable changed;
    auto play = [&](long side) {
        for (long turn = 0; turn < each; turn++) {
            std::unique_lock<std::mutex> held(mutex);
            changed.wait(held, [&] { return turns % 2 == side; });
            turns++;
            changed.notify_one();
        }
    };
    Py_BEGIN_ALLOW_THREADS
    std::thread other(play, 1);
    play(0);
    other.join();
    Py_END_ALLOW_THREADS
    return PyLong_FromLong(turns);
}

static PyMethodDef methods[] = {{"take_turns", take_turns, METH_O, nullptr}, {}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "extension", nullptr, -1, methods};

PyMODINIT_FUNC PyInit_extension() { return PyModule_Create(&module); }
