//! The mutexes of the literature, each in its bare and its shipped form.
//!
//! A lock's target owns the sites of its algorithm. What the shipped forms share belongs to the
//! targets `gate` and `pool`, and every lock's proof runs it as it is written.

mod order;
mod support;
#[cfg(test)]
mod tests;

use order::{Doorway, Rule};
use vsync_locks::MutexKind;
use vsync_locks::algorithm::Direct;
use vsync_locks::mutex::qspinlock_cna::OrderedQueue;
use vsync_locks::table::{bare, shipped};
use vsync_locks::{Algorithm, RawMutex};
use vsyncer::Checked;
use vsyncer::clients::{self, Client, MutexOp::*};
use vsyncer::command::Target;

/// The files of shipped forms whose sites are not an algorithm's own.
const SUPPORT: [&str; 8] = [
    "mutex/support/attached.rs",
    "mutex/support/fork.rs",
    "mutex/support/gate.rs",
    "mutex/support/pool.rs",
    "mutex/support/spinning.rs",
    "mutex/support/tail.rs",
    "mutex/tristate.rs",
    "mutex/support/wait.rs",
];

/// What a one-word lock is made of, where it is part of an algorithm.
const WORD: [&str; 2] = ["mutex/support/spinning.rs", "mutex/tristate.rs"];

const HANDOVERS: &str = "local-handovers";

trait Bare: Algorithm<Platform = Checked> + 'static {}
impl<A: Algorithm<Platform = Checked> + 'static> Bare for A {}

trait Shipped: RawMutex<Platform = Checked> + 'static {}
impl<M: RawMutex<Platform = Checked> + 'static> Shipped for M {}

pub fn targets() -> Vec<Target> {
    use MutexKind::*;
    vec![
        tristate(),
        spinlock::<bare::Cas<_>, shipped::Cas<_>>(Cas),
        rec_cas(),
        spinlock::<bare::Ttas<_>, shipped::Ttas<_>>(Ttas),
        fifo::<bare::Ticket<_>, shipped::Ticket<_>>(Ticket),
        fifo::<bare::Twa<_>, shipped::Twa<_>>(Twa),
        fifo::<bare::ArrayQ<_>, shipped::ArrayQ<_>>(ArrayQ),
        fifo::<bare::Clh<_>, shipped::Clh<_>>(Clh),
        hclh(),
        fifo::<bare::Mcs<_>, shipped::Mcs<_>>(Mcs),
        fifo::<bare::CertikosMcs<_>, shipped::CertikosMcs<_>>(CertikosMcs),
        qspinlock::<shipped::Qspinlock<_>>(Qspinlock, &[0], "mcs.rs"),
        cna(),
        qspinlock_cna(),
        cohort::<bare::CTktMcs<_>, shipped::CTktMcs<_>>(CTktMcs),
        cohort::<bare::CTtasMcs<_>, shipped::CTtasMcs<_>>(CTtasMcs).sources(&WORD),
        cohort::<bare::CMcsTwa<_>, shipped::CMcsTwa<_>>(CMcsTwa),
        gate(),
        pool(),
    ]
}

/// A target whose proof begins with the paper's client.
fn target(kind: MutexKind, paper: Client) -> Target {
    let (info, own) = (kind.info(), |file: &&str| !SUPPORT.contains(file));
    let (sources, uses): (Vec<_>, Vec<_>) = info.sources().partition(own);
    let target = Target::new(info.name, info.summary, paper.clone());
    target.sources(&sources).uses(&uses).client(paper)
}

/// With parking, and without the spurious wake-ups that smaller clients cover.
fn parked(client: Client) -> Client {
    client.parking(true).spurious_wakeups(0)
}

/// What the shipped form of every lock must put up with.
fn shipped_clients<M: Shipped>(nodes: &[u32]) -> Vec<Client> {
    let once = |name, threads| clients::mutex::<M>(name, &[&[Lock]]).threads(threads);
    let again =
        |name, threads| clients::mutex::<M>(name, &[&[Lock, Lock], &[Lock]]).threads(threads);
    let mixed: [&[_]; 3] = [&[Lock], &[Timed], &[Try]];
    let clients = [
        parked(once("shipped", 3)),
        once("shipped-spurious", 3).parking(true).slow(),
        once("shipped-spinning", 4).slow(),
        again("shipped-relock", 2).parking(true),
        again("shipped-spinning-relock", 3),
        parked(clients::mutex::<M>("shipped-mixed", &mixed)),
        parked(clients::mutex_freed::<M>(3)).slow(),
    ];
    clients.map(|client| client.nodes(nodes)).into()
}

/// A forked child, whose mutex has `word` in its first four bytes.
fn forked_clients<M: Shipped>(word: u32) -> [Client; 3] {
    [
        support::forked::<M>(word, 1).named("forked-alone"),
        support::forked::<M>(word, 2).parking(true),
        support::forked::<M>(word, 3).named("forked-three").slow(),
    ]
}

/// What the one word that decides ownership must put up with besides.
fn word_clients<M: Shipped>() -> [Client; 3] {
    [
        parked(clients::mutex::<M>("timed", &[&[Lock], &[Timed], &[Timed]])),
        clients::mutex::<M>("timed-spinning", &[&[Lock], &[Lock], &[Timed]]).spurious_wakeups(0),
        parked(clients::mutex_handed_over::<M>(4)),
    ]
}

fn tristate() -> Target {
    type Mutex = shipped::Tristate<Checked>;
    // The futex is part of this algorithm, so the paper's client parks.
    let paper = parked(clients::paper_mutex::<Mutex>());
    let target = target(MutexKind::Tristate, paper).sources(&["mutex/tristate.rs"]);
    target
        .clients(shipped_clients::<Mutex>(&[]))
        .clients(word_clients::<Mutex>())
}

fn spinlock<A: Bare, M: Shipped>(kind: MutexKind) -> Target {
    target(kind, clients::paper_algorithm::<A>())
        .client(clients::algorithm::<A>("four", &[1; 4]))
        .client(clients::algorithm::<A>("relock", &[2, 2, 1]))
        .clients(shipped_clients::<M>(&[]))
        .clients(word_clients::<M>())
}

fn rec_cas() -> Target {
    type Lock = bare::RecCas<Checked>;
    // SAFETY: the checker puts nothing in the frame, so it may be left at any point.
    let twice = |lock: &Lock, critical: &dyn Fn()| unsafe {
        lock.run(|| {
            lock.run(|| ());
            critical();
        });
    };
    let nested = clients::sections("nested", &[2, 1], || Lock::UNLOCKED, twice);
    spinlock::<Lock, shipped::RecCas<_>>(MutexKind::RecCas)
        .sources(&WORD)
        .client(nested.proves("recursion"))
}

/// The clients of every lock behind the gate.
fn gated<A: Bare, M: Shipped>(kind: MutexKind, nodes: &[u32]) -> Target {
    let bare = |name, rounds| clients::algorithm::<A>(name, rounds).nodes(nodes);
    target(kind, clients::paper_algorithm::<A>().nodes(nodes))
        .client(bare("relock", &[2, 2, 1]))
        .client(parked(bare("parking", &[1, 1, 1])))
        .client(bare("parking-relock", &[2, 1]).parking(true))
        .client(bare("parking-spurious", &[1, 1, 1]).parking(true).slow())
        .clients(shipped_clients::<M>(nodes))
        .clients(forked_clients::<M>(0))
}

/// The bare algorithm with four threads that park, for the locks where that is affordable.
fn four_parking<A: Bare>(nodes: &[u32]) -> Client {
    parked(clients::algorithm::<A>("parking-four", &[1; 4]).nodes(nodes)).slow()
}

fn fifo<A: Bare, M: Shipped>(kind: MutexKind) -> Target {
    let file = kind.info().sources().next().expect("a lock has a file");
    let in_order = [Rule::Passes(Doorway::UpdateIn(file), 0)];
    let target = gated::<A, M>(kind, &[])
        .client(order::client::<A>("fifo", &[0; 4], &[Rule::FIFO]))
        .client(order::client::<Direct<M>>(
            "shipped-fifo",
            &[0; 4],
            &in_order,
        ));
    match kind {
        MutexKind::Ticket => target,
        MutexKind::Twa => {
            let colliding = clients::algorithm::<A>("one-slot", &[1; 4]);
            target.client(colliding.tuning("twa-slots", 1))
        }
        _ => target.client(four_parking::<A>(&[])),
    }
}

fn hclh() -> Target {
    type Lock = bare::Hclh<Checked>;
    let batches = [Rule::Batches { longest: None }];
    gated::<Lock, shipped::Hclh<_>>(MutexKind::Hclh, &[0, 1])
        .client(order::client::<Lock>("two-nodes", &[0, 0, 1, 1], &batches))
        .client(order::client::<Lock>("batches", &[0, 0, 0, 1], &batches))
        .client(four_parking::<Lock>(&[0, 1]))
}

fn cohort<A: Bare, M: Shipped>(kind: MutexKind) -> Target {
    let bounded = |name, nodes: &[u32]| {
        let rules = [Rule::FIFO, Rule::Batches { longest: Some(2) }];
        order::client::<A>(name, nodes, &rules).tuning(HANDOVERS, 1)
    };
    gated::<A, M>(kind, &[0, 1])
        .client(bounded("two-nodes", &[0, 0, 1, 1]))
        .client(bounded("bound", &[0, 0, 0, 1]))
        .client(four_parking::<A>(&[0, 1]))
}

/// Clients for either form of CNA's queue, in which the secondary queue is used, flushed and grown.
fn secondary_queue<A: Bare>() -> [Client; 4] {
    let bounded = |name, nodes: &[u32], most| {
        let rules = [Rule::Passes(Doorway::FirstAccess, most as usize)];
        order::client::<A>(name, nodes, &rules).tuning(HANDOVERS, most)
    };
    [
        bounded("two-nodes", &[0, 0, 1, 1], 1),
        bounded("bound", &[0, 0, 0, 1], 1),
        bounded("five", &[0, 0, 0, 1, 1], 2),
        order::client::<A>("one-node", &[0; 3], &[Rule::FIFO]),
    ]
}

fn cna() -> Target {
    type Lock = bare::Cna<Checked>;
    gated::<Lock, shipped::Cna<_>>(MutexKind::Cna, &[0, 1])
        .clients(secondary_queue::<Lock>())
        .client(four_parking::<Lock>(&[0, 1]))
}

/// `file` is where a thread joins the queue.
fn qspinlock<M: Shipped>(kind: MutexKind, nodes: &[u32], file: &'static str) -> Target {
    // The pending and sleepers bits.
    let left_behind = 6;
    let in_order = [Rule::Passes(Doorway::UpdateIn(file), 0)];
    target(kind, clients::paper_mutex::<M>().nodes(nodes))
        .clients(shipped_clients::<M>(nodes))
        .clients(word_clients::<M>())
        .clients(forked_clients::<M>(left_behind))
        .client(order::client::<Direct<M>>("fifo", &[0; 4], &in_order))
}

fn qspinlock_cna() -> Target {
    type Queue = OrderedQueue<Checked>;
    // Five threads must contend before the whole lock reorders any, so its queue is checked alone.
    qspinlock::<shipped::QspinlockCna<_>>(MutexKind::QspinlockCna, &[0, 1], "cna_node.rs")
        .clients(secondary_queue::<Queue>())
        .client(clients::algorithm::<Queue>("queue-relock", &[2, 2, 1]).nodes(&[0, 1]))
        .client(four_parking::<Queue>(&[0, 1]))
}

fn gate() -> Target {
    type Mutex = shipped::Mcs<Checked>;
    type Large = shipped::ArrayQ<Checked>;
    let paper = parked(clients::paper_mutex::<Mutex>());
    let summary = "What makes a queue lock fit a pthread mutex, here around MCS and ArrayQ";
    Target::new("gate", summary, paper.clone())
        .sources(&[
            "mutex/support/fork.rs",
            "mutex/support/gate.rs",
            "mutex/support/tail.rs",
        ])
        .sources(&["mutex/support/attached.rs"])
        .sources(&WORD)
        .uses(&Vec::from_iter(MutexKind::Mcs.info().sources()))
        .uses(&Vec::from_iter(MutexKind::ArrayQ.info().sources()))
        .client(paper.clone())
        .client(paper.named("four").threads(4).slow())
        .client(parked(clients::paper_mutex::<Large>()).named("attached"))
        .client(support::forked::<Large>(0, 2).named("attached-forked"))
        .clients(word_clients::<Mutex>())
        .clients(forked_clients::<Mutex>(0))
}

fn pool() -> Target {
    let shared = support::pool("shared", &[0, 0, 1], false);
    let summary = "The memory that ArrayQ, HCLH and cohort locks attach while threads wait";
    Target::new("pool", summary, shared.clone())
        .sources(&["mutex/support/attached.rs", "mutex/support/pool.rs"])
        .uses(&[
            "mutex/support/flag.rs",
            "mutex/ticket.rs",
            "mutex/support/wait.rs",
        ])
        .client(shared)
        .client(support::pool("one-mutex", &[0, 0, 0], false))
        .client(support::pool("growth", &[0, 1, 2], false))
        .client(support::pool("no-memory", &[0, 0, 1], true))
}
