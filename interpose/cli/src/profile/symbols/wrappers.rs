//! Tells a function that merely wraps a lock from the function that wanted the lock.

/// Starts of the names of free functions that wrap a lock.
const STARTS: [&str; 6] = [
    "__gthread_",
    "__glibcxx_rwlock_",
    "__libcpp_",
    "pthread_",
    "CRYPTO_THREAD_",
    "PyThread_",
];
/// Other such functions end with one of these objects and one of these verbs, as `uv_mutex_init`.
const OBJECTS: [&str; 9] = [
    "mutex",
    "mtx",
    "rwlock",
    "spin",
    "spinlock",
    "cond",
    "sem",
    "semaphore",
    "barrier",
];
const VERBS: [&str; 15] = [
    "lock",
    "trylock",
    "timedlock",
    "enter",
    "try",
    "acquire",
    "wait",
    "timedwait",
    "init",
    "alloc",
    "new",
    "create",
    "rdlock",
    "wrlock",
    "impl",
];

/// Last words of the names of classes that wrap a lock.
const CLASSES: [&str; 10] = [
    "lock",
    "rwlock",
    "spinlock",
    "mutex",
    "rwmutex",
    "guard",
    "locker",
    "condvar",
    "cond",
    "condition",
];
/// Words that follow those in the C++ libraries, as in `condition_variable_any`.
const QUALIFIERS: [&str; 6] = ["any", "var", "variable", "impl", "pthread", "base"];

pub fn is_wrapper(function: &str) -> bool {
    let name = without_arguments(function);
    let mut scopes = name.rsplit("::");
    let (function, scope) = (scopes.next().unwrap_or_default(), scopes.next());
    STARTS.iter().any(|start| function.starts_with(start))
        || is_lock_function(function)
        || name.starts_with("std::") && is_library_wrapper(function)
        || scope.is_some_and(is_lock_class)
}

/// What stands between a C++ program and its locks' constructors, or `std::lock`.
fn is_library_wrapper(function: &str) -> bool {
    matches!(
        function,
        "lock" | "__lock_impl" | "_Construct" | "make_unique"
    )
}

fn is_lock_function(function: &str) -> bool {
    let words = in_snake_case(function);
    let mut words = words.rsplit('_');
    let verbs: Vec<_> = words.clone().take_while(|it| VERBS.contains(it)).collect();
    let object = words.nth(verbs.len());
    match verbs.last() {
        Some(&("rdlock" | "wrlock")) => true,
        Some(_) => object.is_some_and(|word| OBJECTS.contains(&word)),
        None => false,
    }
}

/// Leaves out everything in angle brackets.
fn without_arguments(name: &str) -> String {
    let mut depth = 0;
    let outside = |&c: &char| {
        depth += i32::from(c == '<') - i32::from(c == '>');
        depth == 0 && c != '>'
    };
    name.chars().filter(outside).collect()
}

fn in_snake_case(name: &str) -> String {
    let mut words = String::new();
    let mut is_in_word = false;
    for c in name.chars() {
        if c.is_uppercase() && is_in_word {
            words.push('_');
        }
        is_in_word = c.is_lowercase() || c.is_ascii_digit();
        words.push(c.to_ascii_lowercase());
    }
    words
}

fn is_lock_class(class: &str) -> bool {
    let words = in_snake_case(class);
    let last = words.rsplit('_').find(|word| !QUALIFIERS.contains(word));
    last.is_some_and(|word| CLASSES.contains(&word))
}

#[cfg(test)]
mod tests {
    use super::is_wrapper;

    #[test]
    fn wrappers_are_known_by_name() {
        for name in [
            "__gthread_mutex_lock",
            "std::lock_guard<std::mutex>::lock_guard",
            "std::__shared_mutex_pthread::lock_shared",
            "std::_V2::condition_variable_any::wait<std::unique_lock<std::mutex> >",
            "std::lock<std::mutex, std::mutex>",
            "kyotocabinet::ScopedRWLock::ScopedRWLock",
            "kyotocabinet::SlottedRWLock::lock_reader",
            "rocksdb::port::CondVar::Wait",
            "uv_mutex_lock",
            "uv_rwlock_rdlock",
            "sqlite3MutexAlloc",
            "sqlite3_mutex_enter",
            "CRYPTO_THREAD_write_lock",
        ] {
            assert!(is_wrapper(name), "{name}");
        }
    }

    #[test]
    fn the_program_s_functions_are_not_wrappers() {
        for name in [
            "take_hot_lock",
            "session_new",
            "second_wait",
            "Block::read",
            "sim::Clock::tick",
            "Cache<std::mutex>::get",
            "LockManager::grant",
            "std::thread::_State_impl<std::mutex>::_M_run",
        ] {
            assert!(!is_wrapper(name), "{name}");
        }
    }
}
