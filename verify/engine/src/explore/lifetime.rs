//! The lives of memory: every access happens after the allocation and before the free.

use super::{Explorer, Flow, Stop};
use crate::BugKind;
use crate::front_end::Origin;
use crate::graph::{Accesses, Birth, Clock, Event, EventId, Freed};
use crate::thread::{Action, LocationId, Op, WHOLE_ALLOCATION};
use std::ops::Range;

impl Explorer<'_> {
    /// Works out a location's first value before its first access. False if it is not memory.
    #[inline(always)]
    pub(super) fn find_birth(&mut self, location: LocationId) -> bool {
        let index = usize::from(location);
        let accesses = self.graph.locations.get(index);
        accesses.is_some_and(|accesses| !accesses.is_empty()) || self.work_out_birth(index)
    }

    #[inline(never)]
    fn work_out_birth(&mut self, index: usize) -> bool {
        if index >= self.graph.locations.len() {
            self.graph
                .locations
                .resize_with(index + 1, Accesses::default);
        }
        let info = &self.runner.cache.registry.locations[index];
        let birth = match info.origin {
            Origin::Fixed(value) if info.life == 0 => Some(Birth {
                value,
                ..Birth::default()
            }),
            origin @ (Origin::Node(_) | Origin::Fixed(_)) => {
                let event = match (origin, info.life) {
                    (Origin::Node(owner), 0) => self.first_allocation(owner, info.address),
                    (_, life) => self.allocation_in_life(info.address, life),
                };
                let fits = |&id: &EventId| info.address + info.size <= self.extent_of(id).end;
                event.filter(fits).map(|event| {
                    let offset = info.address - self.graph[event].value as usize;
                    let trie = &self.runner.cache.trie;
                    let value = trie.initial_value(self.graph[event].node, offset, info.size);
                    Birth {
                        value: value.unwrap_or(0),
                        event,
                        unwritten: value.is_none(),
                    }
                })
            }
            Origin::Unmapped => None,
        };
        self.graph.locations[index].birth = birth.unwrap_or_default();
        birth.is_some()
    }

    pub(super) fn extent_of(&self, allocation: EventId) -> Range<usize> {
        let event = &self.graph[allocation];
        let start = event.value as usize;
        start..start.saturating_add(self.runner.action(event.node).extent as usize)
    }

    /// The events with which `thread` allocated `address`.
    fn allocations_by(&self, thread: usize, address: usize) -> impl Iterator<Item = EventId> {
        let events = self
            .graph
            .threads
            .get(thread)
            .map_or(&[][..], Vec::as_slice);
        let starts = events
            .iter()
            .enumerate()
            .filter(|(_, event)| event.op == Op::Allocate);
        let ids = starts.map(move |(index, _)| EventId::new(thread, index));
        ids.filter(move |&id| {
            let extent = self.extent_of(id);
            extent.start == address || extent.contains(&address)
        })
    }

    fn allocations(&self, address: usize) -> impl Iterator<Item = EventId> {
        (0..self.thread_count).flat_map(move |thread| self.allocations_by(thread, address))
    }

    fn first_allocation(&self, likely_owner: usize, address: usize) -> Option<EventId> {
        if self.runner.cache.registry.reuses {
            return self.allocation_in_life(address, 0);
        }
        let own = self.allocations_by(likely_owner, address).next();
        own.or_else(|| self.allocations(address).next())
    }

    fn allocation_in_life(&self, address: usize, life: u16) -> Option<EventId> {
        let begins =
            |&id: &EventId| self.life_seen(address, &self.graph[id].happens_before) == life;
        self.allocations(address).find(begins)
    }

    /// How often the memory of the last allocation of `address` in `view` has been allocated again.
    ///
    /// Allocations that share memory start at the same address, but may differ in size.
    pub(super) fn life_seen(&self, address: usize, view: &Clock) -> u16 {
        let seen = self.allocations(address).filter(|&id| view.contains(id));
        let is_later = |one: EventId, other| self.graph[one].happens_before.contains(other);
        let Some(last) = seen.reduce(|one, other| if is_later(one, other) { one } else { other })
        else {
            return 0;
        };
        let start = self.extent_of(last).start;
        let follows_free = |&id: &EventId| {
            let mut frees = self.graph.frees.iter();
            frees.any(|freed| freed.addresses.contains(&start) && is_later(id, freed.event))
        };
        let so_far = self.allocations(start).filter(|&id| is_later(last, id));
        so_far.filter(follows_free).count() as u16
    }

    /// Directs an access to the life of its memory that `thread` knows of.
    ///
    /// It changes the action in place, as copying one out of a `Result` stalls the search's loop.
    #[inline(always)]
    pub(super) fn choose_life(&mut self, thread: usize, action: &mut Action) -> Flow {
        match self.runner.cache.registry.reuses {
            true => self.choose_among_lives(thread, action),
            false => Ok(()),
        }
    }

    #[cold]
    fn choose_among_lives(&mut self, thread: usize, action: &mut Action) -> Flow {
        let Some(last) = self.graph.threads[thread].last() else {
            return Ok(());
        };
        if action.op == Op::Commit {
            action.location = last.location;
        } else if action.op.is_access() && !action.op.is_queue_access() {
            let address =
                self.runner.cache.registry.locations[usize::from(action.location)].address;
            let life = self.life_seen(address, &last.happens_before);
            if life > 0 {
                let location = self.runner.cache.registry.in_life(action.location, life);
                action.location =
                    location.map_err(|why| self.refusal(&why, self.cursors[thread]))?;
            }
        }
        Ok(())
    }

    /// Checks an access that `thread` is about to make. What it reads makes no difference.
    #[inline]
    pub(super) fn check_lifetime(&mut self, thread: usize, access: &Event) -> Flow {
        if !self.find_birth(access.location) {
            return Err(self.bad_access(thread, access, BugKind::InvalidPointer, None));
        }
        let birth = self.graph.at(access.location).birth.event;
        if birth != EventId::INITIAL
            && !access.happens_before.contains(birth)
            && !self.would_follow(birth, thread, access)
        {
            return Err(self.bad_access(thread, access, BugKind::UseBeforeInit, Some(birth)));
        }
        let info = &self.runner.cache.registry.locations[usize::from(access.location)];
        let ends =
            |freed: &&Freed| freed.addresses.contains(&info.address) && freed.life == info.life;
        if let Some(freed) = self
            .graph
            .frees
            .iter()
            .find(ends)
            .filter(|_| !info.is_queue())
        {
            return Err(self.bad_access(thread, access, BugKind::UseAfterFree, Some(freed.event)));
        }
        let in_use = |&other: &LocationId| {
            self.graph
                .locations
                .get(usize::from(other))
                .is_some_and(|other| !other.is_empty())
        };
        if info.overlaps.iter().any(in_use) {
            let message = "these bytes are also accessed with another size, which no model defines";
            return Err(self.refusal(message, access.node));
        }
        Ok(())
    }

    /// Whether a model with dependencies orders `birth` before the access that `thread` is about to
    /// make.
    #[cold]
    fn would_follow(&mut self, birth: EventId, thread: usize, access: &Event) -> bool {
        let id = self.graph.next_id(thread);
        // As a plain access, it is ordered by what comes before it alone.
        self.graph.threads[thread].push(Event {
            plain: true,
            ..*access
        });
        let follows = self.is_ordered(birth, id);
        self.graph.threads[thread].pop();
        follows
    }

    /// Adds the access, so that the report shows it.
    #[cold]
    fn bad_access(
        &mut self,
        thread: usize,
        access: &Event,
        kind: BugKind,
        other: Option<EventId>,
    ) -> Box<Stop> {
        let mut access = *access;
        let latest = self.graph.at(access.location).writes.len();
        access.rank = latest as u16 + 1;
        if access.op.is_read() {
            access.reads_from = self.graph.at(access.location).write_at(latest);
            access.value = self.graph.value_at(access.location, latest);
        }
        let id = self.push(thread, &access, self.cursors[thread]);
        match other {
            Some(other) => self.outside_lifetime(kind, id, other),
            None => {
                let info = &self.runner.cache.registry.locations[usize::from(access.location)];
                let (access, address) = (self.name(id), info.address);
                let message = format!("The {access} goes to {address:#x}, where no cell is.");
                self.bug(kind, message, &[id])
            }
        }
    }

    #[cold]
    pub(super) fn outside_lifetime(
        &self,
        kind: BugKind,
        access: EventId,
        other: EventId,
    ) -> Box<Stop> {
        let (first, second) = (self.name(access), self.name(other));
        let message = match kind {
            BugKind::UseBeforeInit => format!(
                "The {first} can reach a node before it is initialised: nothing orders it after \
                 the {second}."
            ),
            _ => format!(
                "The {first} can touch memory that is gone: nothing orders it before the {second}."
            ),
        };
        self.bug(kind, message, &[access, other])
    }

    /// Records a new `Free` event, and checks that the memory's whole life happens before it.
    pub(super) fn check_free(&mut self, id: EventId, action: &Action) -> Flow {
        let (start, before) = (action.value as usize, &self.graph[id].happens_before);
        let life = match self.runner.cache.registry.reuses {
            true => self.life_seen(start, before),
            false => 0,
        };
        let birth = match life {
            0 => self.first_allocation(id.thread(), start),
            _ => self.allocation_in_life(start, life),
        };
        let addresses = match (action.extent, birth.map(|birth| self.extent_of(birth))) {
            (WHOLE_ALLOCATION, Some(whole)) if whole.start == start => {
                start..whole.end.max(start + 1)
            }
            (WHOLE_ALLOCATION, _) => {
                let free = self.name(id);
                let message = format!("The {free} goes to {start:#x}, where no allocation starts.");
                return Err(self.bug(BugKind::InvalidPointer, message, &[id]));
            }
            (extent, whole) => {
                let addresses = start..start.saturating_add(extent as usize);
                if action.exact && whole.as_ref() != Some(&addresses) {
                    let free = self.name(id);
                    let message = format!(
                        "The {free} goes to {start:#x}, where no allocation of {extent} bytes starts."
                    );
                    return Err(self.bug(BugKind::InvalidPointer, message, &[id]));
                }
                addresses
            }
        };
        let again = self.graph.frees.iter().find(|freed| {
            let other = &freed.addresses;
            freed.life == life && other.start.max(start) < other.end.min(addresses.end)
        });
        if let Some(earlier) = again {
            let (first, second) = (self.name(id), self.name(earlier.event));
            let message = format!("The {first} frees memory again after the {second}.");
            let failure = crate::front_end::Failure::new(BugKind::UseAfterFree, message);
            return Err(self.front_end_bug(&failure.titled("double free"), &[id, earlier.event]));
        }
        if let Some(birth) = birth.filter(|&birth| !self.is_ordered(birth, id)) {
            return Err(self.outside_lifetime(BugKind::UseBeforeInit, id, birth));
        }
        let infos = self.runner.cache.registry.locations.iter();
        for (info, accesses) in infos.zip(&self.graph.locations) {
            if addresses.contains(&info.address) && info.life == life && !info.is_queue() {
                let late = accesses.all().find(|&access| !self.is_ordered(access, id));
                if let Some(late) = late {
                    return Err(self.outside_lifetime(BugKind::UseAfterFree, late, id));
                }
            }
        }
        self.graph.frees.push(Freed {
            event: id,
            addresses,
            life,
        });
        Ok(())
    }
}
