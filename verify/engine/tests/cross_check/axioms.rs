//! The memory models, as formulas over whole relations.
//!
//! The short names are the literature's: program order `po`, reads-from `rf`, coherence `co`,
//! from-read `fr`, their closure `eco`, the halves of an update `rmw`, and happens-before `hb`.

use crate::graph::{Event, Graph, Id, Kind, LOCATIONS};
use crate::program::{CELLS, Order};
use crate::relation::{Relation, Set};
use vsyncer_engine::Model;

pub struct Relations<'a> {
    graph: &'a Graph,
    model: Model,
    reads: Set,
    writes: Set,
    fences: Set,
    same_location: Relation,
    po: Relation,
    rf: Relation,
    co: Relation,
    fr: Relation,
    rmw: Relation,
    /// The total order of the sleeps and wakes of each queue.
    queued: Relation,
    /// From a wake to the threads that it woke.
    wakes: Relation,
    hb: Relation,
}

fn set(graph: &Graph, member: impl Fn(&Event) -> bool) -> Set {
    let bits = graph.events().enumerate();
    bits.map(|(number, event)| Set::from(member(event)) << number)
        .sum()
}

fn total_order(events: impl Iterator<Item = usize>) -> Relation {
    let (mut order, mut earlier) = (Relation::default(), 0);
    for event in events {
        order = order | Relation::product(earlier, 1 << event);
        earlier |= 1 << event;
    }
    order
}

impl<'a> Relations<'a> {
    pub fn new(graph: &'a Graph, model: Model) -> Self {
        let first = |thread: usize| graph.threads[..thread].iter().map(Vec::len).sum::<usize>();
        let number = |id: Id| first(id.thread.into()) + usize::from(id.index);
        let [mut po, mut rf, mut co, mut rmw] = [Relation::default(); 4];
        let [mut same_location, mut queued, mut wakes] = [Relation::default(); 3];

        let count = graph.threads.len();
        let finally = first(count - usize::from(graph.has_finally))..first(count);
        for thread in 0..count - usize::from(graph.has_finally) {
            po = po | total_order((first(thread)..first(thread + 1)).chain(finally.clone()));
        }
        for (this, event) in graph.events().enumerate() {
            match (event.kind, event.source) {
                (Kind::UpdateWrite, _) => rmw.insert(this - 1, this),
                (Kind::Woken, Some(wake)) => wakes.insert(number(wake), this),
                (_, Some(write)) => rf.insert(number(write), this),
                (_, None) => {}
            }
        }
        for location in 0..LOCATIONS {
            let here = set(graph, |event| event.location == Some(location as u8));
            if here == 0 {
                continue;
            }
            same_location = same_location | Relation::product(here, here);
            let order = if location < CELLS.len() {
                &mut co
            } else {
                &mut queued
            };
            *order = *order | total_order(graph.orders[location].iter().map(|&id| number(id)));
        }
        let reads = set(graph, |event| event.kind.reads());
        let writes = set(graph, |event| event.kind.writes());
        let fences = set(graph, |event| event.kind == Kind::Fence);
        // A read precedes every write to its variable but the one it saw and those before that.
        let fr = same_location.between(reads, writes) - (co.or_equal() * rf).inverse();
        let mut relations = Self {
            graph,
            model,
            reads,
            writes,
            fences,
            same_location,
            po,
            rf,
            co,
            fr,
            rmw,
            queued,
            wakes,
            hb: po,
        };
        relations.hb = (po | relations.synchronises_with()).transitive();
        relations
    }

    fn of_kind(&self, kinds: &[Kind]) -> Set {
        set(self.graph, |event| kinds.contains(&event.kind))
    }

    fn ordered(&self, orders: &[Order]) -> Set {
        set(self.graph, |event| orders.contains(&event.order))
    }

    fn synchronises_with(&self) -> Relation {
        let Self {
            po,
            rf,
            rmw,
            reads,
            writes,
            fences,
            ..
        } = *self;
        let atomic = !self.ordered(&[Order::Plain]);
        let (releases, acquires) = match self.model {
            Model::Tso | Model::Sc => (atomic & writes, atomic & reads),
            Model::Rc11 | Model::Rc20 => (
                self.ordered(&[Order::Release, Order::AcqRel, Order::SeqCst]) & (writes | fences),
                self.ordered(&[Order::Acquire, Order::AcqRel, Order::SeqCst]) & (reads | fences),
            ),
        };
        let head = match self.model {
            Model::Rc11 => (po & self.same_location).or_equal(),
            _ => Relation::identity(writes),
        };
        let sequence = head.between(writes, writes & atomic) * (rf * rmw).transitive().or_equal();
        let release = po
            .between(fences, writes)
            .or_equal()
            .between(releases, writes);
        let acquire = po
            .between(reads, fences)
            .or_equal()
            .between(reads & atomic, acquires);
        let to_later_sleeps = self
            .queued
            .between(self.of_kind(&[Kind::Wake]), self.of_kind(&[Kind::Sleep]));
        (release * sequence * rf * acquire) | to_later_sleeps | self.wakes
    }

    /// No axiom forbids cycles in `po | rf`, because the enumerator cannot build one.
    pub fn is_consistent(&self) -> bool {
        let Self {
            po,
            rf,
            co,
            fr,
            rmw,
            hb,
            ..
        } = *self;
        let eco = (rf | co | fr).transitive();
        let atomic_updates = (rmw & (fr * co)).is_empty();
        let coherent = (hb * eco.or_equal()).is_irreflexive();
        // A sleep follows its comparison, which must not have missed a write that the sleep knows.
        let comparison = self.of_kind(&[Kind::Compare]);
        let sleeps = (po - po * po).between(comparison, self.of_kind(&[Kind::Sleep]));
        let sleeps_are_current = (sleeps & (fr * rf.or_equal() * hb)).is_empty();
        atomic_updates
            && coherent
            && sleeps_are_current
            && match self.model {
                Model::Rc11 | Model::Rc20 => self.partial_sc(eco).is_acyclic(),
                Model::Tso => self.tso_order().is_acyclic(),
                Model::Sc => (po | eco | self.queued | self.wakes).is_acyclic(),
            }
    }

    /// `psc` of RC11.
    fn partial_sc(&self, eco: Relation) -> Relation {
        let Self {
            po,
            co,
            fr,
            hb,
            same_location,
            ..
        } = *self;
        let sc = self.ordered(&[Order::SeqCst]);
        let fences = sc & self.fences;
        let real = !self.of_kind(&[
            Kind::Choice,
            Kind::Timeout,
            Kind::Spurious,
            Kind::Allocate,
            Kind::Free,
        ]);
        let elsewhere = (po - same_location).between(real, real);
        let before =
            po | (elsewhere * hb * elsewhere) | (hb & same_location).between(real, real) | co | fr;
        let start = Relation::identity(sc) | hb.between(fences, real);
        let end = Relation::identity(sc) | hb.between(real, fences);
        (start * before * end) | (hb | (hb * eco * hb)).between(fences, fences)
    }

    /// The order in which x86 makes accesses visible: only a store may be passed, by a later load.
    fn tso_order(&self) -> Relation {
        let Self {
            po,
            rf,
            co,
            fr,
            reads,
            writes,
            ..
        } = *self;
        let locked = self.of_kind(&[
            Kind::UpdateRead,
            Kind::UpdateWrite,
            Kind::FailedExchange,
            Kind::Sleep,
            Kind::Wake,
            Kind::Woken,
        ]);
        let barriers = locked | (self.ordered(&[Order::SeqCst]) & (writes | self.fences));
        let visible = reads | writes | barriers;
        let passing = Relation::product(writes & !barriers, reads & !barriers);
        let joins = self
            .graph
            .has_finally
            .then(|| self.graph.threads.last())
            .flatten();
        let after_join = joins.map_or(0, |last| {
            let start = self.graph.events().count() - last.len();
            Set::MAX.checked_shl(start as u32).unwrap_or(0)
        });
        let kept = (po - passing) | po.between(!after_join, after_join);
        kept.between(visible, visible) | (rf - po) | co | fr | self.queued | self.wakes
    }

    pub fn has_use_before_init(&self) -> bool {
        let needed = self
            .same_location
            .between(self.of_kind(&[Kind::Allocate]), self.reads | self.writes);
        !(needed - self.hb).is_empty()
    }

    pub fn has_use_after_free(&self) -> bool {
        let needed = self
            .same_location
            .between(self.reads | self.writes, self.of_kind(&[Kind::Free]));
        !(needed - self.hb).is_empty()
    }

    pub fn has_data_race(&self) -> bool {
        let accesses = self.reads | self.writes;
        let plain = accesses & self.ordered(&[Order::Plain]);
        let conflicts = self.same_location.between(plain, self.writes)
            | self.same_location.between(plain & self.writes, accesses);
        !(conflicts - self.hb.or_equal() - self.hb.inverse()).is_empty()
    }
}
