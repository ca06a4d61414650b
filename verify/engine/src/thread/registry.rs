//! Numbers for the sites, memory locations and dependencies that threads name.

use super::action::{LocationId, NOWHERE, SiteId, Source, Target};
use crate::Position;
use crate::front_end::{Dependencies, Origin, Threads};
use rustc_hash::FxHashMap;

pub(crate) struct LocationInfo {
    pub address: usize,
    /// Zero for the queue of a futex, which takes no memory.
    pub size: usize,
    pub origin: Origin,
    /// How often the memory had been allocated before.
    pub life: u16,
    /// Whether any plain access to it has been seen.
    pub plain: bool,
    /// Other locations that share bytes with it.
    pub overlaps: Vec<LocationId>,
}

impl LocationInfo {
    pub fn is_queue(&self) -> bool {
        self.size == 0
    }
}

pub(crate) struct Registry {
    /// The first is that of actions that no line makes.
    pub sources: Vec<Source>,
    pub locations: Vec<LocationInfo>,
    /// The first is empty. They name events by their index in the thread.
    pub dependencies: Vec<Dependencies>,
    /// Whether any thread has been seen to allocate memory again.
    pub reuses: bool,
    site_ids: FxHashMap<Source, SiteId>,
    location_ids: FxHashMap<Target, LocationId>,
    later_lives: FxHashMap<(LocationId, u16), LocationId>,
    dependency_ids: FxHashMap<Dependencies, u32>,
}

impl Default for Registry {
    fn default() -> Self {
        Self {
            sources: vec![Source::at(Position::NONE)],
            locations: Vec::new(),
            dependencies: vec![Dependencies::default()],
            reuses: false,
            site_ids: FxHashMap::default(),
            location_ids: FxHashMap::default(),
            later_lives: FxHashMap::default(),
            dependency_ids: [(Dependencies::default(), 0)].into_iter().collect(),
        }
    }
}

impl Registry {
    pub fn site(&mut self, source: Source) -> SiteId {
        *self.site_ids.entry(source).or_insert_with(|| {
            self.sources.push(source);
            (self.sources.len() - 1) as SiteId
        })
    }

    pub fn dependencies(&mut self, dependencies: &Dependencies) -> u32 {
        if let Some(&id) = self.dependency_ids.get(dependencies) {
            return id;
        }
        let id = self.dependencies.len() as u32;
        self.dependencies.push(dependencies.clone());
        self.dependency_ids.insert(dependencies.clone(), id);
        id
    }

    /// The number of `target`, or the reason why it cannot have one.
    pub fn location(
        &mut self,
        target: Target,
        threads: &mut dyn Threads,
    ) -> Result<LocationId, String> {
        if let Some(&id) = self.location_ids.get(&target) {
            return Ok(id);
        }
        let (address, size, origin) = match target {
            Target::Nothing => return Ok(NOWHERE),
            Target::Queue { address, .. } => (address, 0, Origin::Fixed(0)),
            Target::Cell { size: 0, .. } => return Err("this access has no bytes".to_owned()),
            Target::Cell { address, size } => {
                (address, size.into(), threads.origin(address, size.into())?)
            }
        };
        let id = self.add(address, size, origin, 0)?;
        self.location_ids.insert(target, id);
        Ok(id)
    }

    /// The location that takes the place of `first` once its memory has been allocated again.
    pub fn in_life(&mut self, first: LocationId, life: u16) -> Result<LocationId, String> {
        let info = &self.locations[usize::from(first)];
        let (address, size, origin, plain) = (info.address, info.size, info.origin, info.plain);
        let id = match self.later_lives.get(&(first, life)) {
            Some(&id) => id,
            None => self.add(address, size, origin, life)?,
        };
        self.later_lives.insert((first, life), id);
        self.locations[usize::from(id)].plain |= plain;
        Ok(id)
    }

    fn add(
        &mut self,
        address: usize,
        size: usize,
        origin: Origin,
        life: u16,
    ) -> Result<LocationId, String> {
        let id = self.locations.len() as LocationId;
        if id == NOWHERE {
            return Err(format!("the program uses more than {NOWHERE} cells"));
        }
        let mut overlaps = Vec::new();
        for (other_id, other) in self.locations.iter_mut().enumerate() {
            let start = address.max(other.address);
            let end = address.saturating_add(size);
            if other.life == life && start < end.min(other.address.saturating_add(other.size)) {
                other.overlaps.push(id);
                overlaps.push(other_id as LocationId);
            }
        }
        self.locations.push(LocationInfo {
            address,
            size,
            origin,
            life,
            plain: false,
            overlaps,
        });
        Ok(id)
    }
}

/// The value of a cell that holds `bytes`.
pub(crate) fn value_of(bytes: &[u8]) -> u64 {
    let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    if cfg!(target_endian = "little") {
        bytes.iter().rfold(0, append)
    } else {
        bytes.iter().fold(0, append)
    }
}
