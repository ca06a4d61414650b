//! The heap, variable arguments, and the atomics that clang leaves to a library.

use super::{Builtin, Effect, Invocation};
use crate::code::{Access, Order, Update};
use crate::machine::{Fill, Flow, Thread};
use vsyncer_engine::Mode;

/// Objects are aligned to more than any program asks for, and no allocation fails.
pub fn named(name: &str) -> Option<Builtin> {
    let (function, allocator) = (Builtin::new, |run| {
        Builtin::new(run).with(Effect::Allocates)
    });
    Some(match name {
        "malloc" | "valloc" => allocator(allocate),
        // `operator new` and `operator delete`, in all their forms.
        _ if name.starts_with("_Znwm") || name.starts_with("_Znam") => allocator(allocate),
        _ if name.starts_with("_ZdlPv") || name.starts_with("_ZdaPv") => {
            function(|thread, call| free(thread, call[0]))
        }
        "free" => function(|thread, call| free(thread, call[0])),
        "calloc" => allocator(|thread, call| {
            thread.allocate(call.site, call[0].saturating_mul(call[1]), Fill::Zeros)
        }),
        "aligned_alloc" | "memalign" => allocator(|thread, call| {
            if call.name == "aligned_alloc" && !call[0].is_power_of_two() {
                return Err(thread.misuse("asks for an alignment that is no power of two"));
            }
            thread.allocate(call.site, call[1], Fill::Unwritten)
        }),
        "posix_memalign" => allocator(|thread, call| {
            let object = thread.allocate(call.site, call[2], Fill::Unwritten)?;
            thread.write(call[0], 8, object).map(|()| 0)
        }),
        "realloc" => allocator(reallocate),
        _ if name.starts_with("llvm.va_start") => allocator(start_arguments),
        _ if name.starts_with("llvm.va_copy") => function(|thread, call| {
            thread
                .move_memory(call[0], call[1], if thread.module.is_x86 { 24 } else { 32 })
                .map(|()| 0)
        }),
        "__atomic_is_lock_free" => function(|_, call| Ok((call[0] <= 8).into())),
        "__atomic_load" => function(|thread, call| {
            let access = atomic(thread, call[0], call[3])?;
            let value = thread.load(call[1], access)?;
            thread
                .store(
                    call[2],
                    plain(access),
                    thread.expect_written(value, call[1], access.size)?,
                )
                .map(|()| 0)
        }),
        "__atomic_store" => function(|thread, call| {
            let access = atomic(thread, call[0], call[3])?;
            let value = thread.load(call[2], plain(access))?;
            thread.store(call[1], access, value).map(|()| 0)
        }),
        "__atomic_exchange" => function(|thread, call| {
            let access = atomic(thread, call[0], call[4])?;
            let new = thread.load(call[2], plain(access))?;
            let old = thread.update(call[1], access, Update::Swap, new)?;
            thread.store(call[3], plain(access), old).map(|()| 0)
        }),
        "__atomic_compare_exchange" => function(|thread, call| {
            let access = atomic(thread, call[0], call[4])?;
            let values = [
                thread.load(call[2], plain(access))?,
                thread.load(call[3], plain(access))?,
            ];
            let (old, replaced) = thread.exchange(call[1], access, mode(call[5]), false, values)?;
            if !replaced {
                thread.store(call[2], plain(access), old)?;
            }
            Ok(replaced.into())
        }),
        _ => return None,
    })
}

pub fn allocate(thread: &mut Thread, call: &Invocation) -> Flow<u64> {
    thread.allocate(call.site, call[0], Fill::Unwritten)
}

pub fn free(thread: &mut Thread, object: u64) -> Flow<u64> {
    if object != 0 {
        thread.heap_size(object)?;
        thread.release(object)?;
    }
    Ok(0)
}

fn reallocate(thread: &mut Thread, call: &Invocation) -> Flow<u64> {
    let new = thread.allocate(call.site, call[1], Fill::Unwritten)?;
    if call[0] != 0 {
        let size = thread.heap_size(call[0])?;
        thread.move_memory(new, call[0], size.min(call[1]))?;
        thread.release(call[0])?;
    }
    Ok(new)
}

/// Makes a `va_list` say that the registers are used up, so that `va_arg` takes all from the stack.
fn start_arguments(thread: &mut Thread, call: &Invocation) -> Flow<u64> {
    let (list, area) = (call[0], thread.spill_variable_arguments(call.site)?);
    let words: &[u64] = if thread.module.is_x86 {
        &[48 | 176 << 32, area, 0]
    } else {
        &[area, 0, 0, 0]
    };
    (list..)
        .step_by(8)
        .zip(words)
        .try_for_each(|(address, &word)| thread.write(address, 8, word))
        .map(|()| 0)
}

fn mode(order: u64) -> Mode {
    match order {
        0 => Mode::Relaxed,
        1 | 2 => Mode::Acquire,
        3 => Mode::Release,
        4 => Mode::AcqRel,
        _ => Mode::SeqCst,
    }
}

fn atomic(thread: &Thread, size: u64, order: u64) -> Flow<Access> {
    match size {
        1 | 2 | 4 | 8 | 16 => Ok(Access {
            size: size as u8,
            order: Order::Atomic(mode(order)),
        }),
        _ => Err(thread.refuse(format!("an atomic access of {size} bytes is not supported"))),
    }
}

fn plain(access: Access) -> Access {
    Access {
        order: Order::Plain,
        ..access
    }
}
