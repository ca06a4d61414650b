//! POSIX barriers.
//!
//! The first word counts all arrivals. A round's last arrival opens a gate that is kept outside the
//! object, which may be destroyed as soon as any thread has passed. Gates never close, so each round
//! has its own, in each *life* of the barrier: the time from one initialisation to the next.

use super::locks::word;
use super::{Builtin, EINVAL, Invocation};
use crate::address::GHOST;
use crate::code::{Access, Binary, Order, Update};
use crate::machine::{Flow, Operation, Thread};
use vsyncer_engine::Mode;
use vsyncer_engine::front_end::{Cell, Request};

/// Where the number of threads in a round is. It is 0 unless the barrier is initialised.
const COUNT_OFFSET: u64 = 8;
/// Where the number of the life is, added to `FIRST_LIFE` to tell it from what the memory held before.
const LIFE_OFFSET: u64 = 12;
const FIRST_LIFE: u64 = 0xba22_1e00;

/// Both numbers must fit above an address.
const MAX_ROUNDS: u64 = 1024;
const MAX_LIVES: u64 = 32;

pub fn named(name: &str) -> Option<Builtin> {
    let function = |run| Builtin::new(run).during(Operation::Synchronise);
    Some(match name {
        "pthread_barrier_init" => function(initialise),
        "pthread_barrier_wait" => function(pass),
        "pthread_barrier_destroy" => function(|thread, call| {
            count(thread, call[0])?;
            thread.write(call[0] + COUNT_OFFSET, 4, 0).map(|()| 0)
        }),
        _ => return None,
    })
}

/// Reads a word that may never have been written.
fn peek(thread: &mut Thread, address: u64) -> Flow<u64> {
    let access = Access {
        size: 4,
        order: Order::Plain,
    };
    Ok(thread.load(address, access)?.bits as u64)
}

fn initialise(thread: &mut Thread, call: &Invocation) -> Flow<u64> {
    let barrier = call[0];
    if call[2] == 0 {
        return Ok(EINVAL);
    }
    let last_life = peek(thread, barrier.wrapping_add(LIFE_OFFSET))?.wrapping_sub(FIRST_LIFE);
    let mut life = 0;
    if last_life < MAX_LIVES {
        if peek(thread, barrier.wrapping_add(COUNT_OFFSET))? != 0 {
            let name = thread.describe(barrier, 4);
            return Err(thread.misuse(format!("initialises {name} again without destroying it")));
        }
        life = last_life + 1;
    }
    // The program may have cleared the memory since the last life.
    let next_life = thread
        .state
        .library
        .barrier_lives
        .entry(barrier)
        .or_default();
    life = life.max(*next_life);
    *next_life = life + 1;
    if life >= MAX_LIVES {
        return Err(thread.refuse(format!(
            "a barrier is initialised more than {MAX_LIVES} times"
        )));
    }
    thread.set_memory(barrier, 0, 8)?;
    thread.write(barrier + COUNT_OFFSET, 4, call[2])?;
    thread
        .write(barrier + LIFE_OFFSET, 4, FIRST_LIFE + life)
        .map(|()| 0)
}

fn count(thread: &mut Thread, barrier: u64) -> Flow<u64> {
    let count = thread.read(barrier.wrapping_add(COUNT_OFFSET), 4)?;
    if count == 0 {
        let name = thread.describe(barrier, 4);
        return Err(thread.misuse(format!(
            "uses {name}, which is not initialised or has been destroyed"
        )));
    }
    Ok(count)
}

fn pass(thread: &mut Thread, call: &Invocation) -> Flow<u64> {
    thread.need_engine()?;
    let barrier = call[0];
    let count = count(thread, barrier)?;
    let life = thread.read(barrier + LIFE_OFFSET, 4)? % MAX_LIVES;
    let add = Update::Integer(Binary::Add);
    let arrival = thread
        .update(barrier, word(Mode::AcqRel), add, 1.into())?
        .bits as u64;
    let round = arrival / count;
    if round >= MAX_ROUNDS {
        return Err(thread.refuse(format!("a barrier is passed more than {MAX_ROUNDS} times")));
    }
    let gate = Cell {
        address: (barrier | GHOST | (life * MAX_ROUNDS + round) << 48) as usize,
        size: 4,
    };
    if arrival % count == count - 1 {
        thread.act(|at| Request::store(at, gate, 1, Mode::Release))?;
        return Ok(u64::MAX);
    }
    let first = thread.next_request();
    match thread
        .ask(|at| Request::load(at, gate, Mode::Acquire).awaiting())?
        .value
    {
        0 => Err(thread.spin_since(first)),
        _ => Ok(0),
    }
}
