//! Whole stacks: walked now or from a snapshot, and stored once in the profile.

use super::frame::{self, Code, Frame, LiveStack, PAGE, Rules};
use super::module::{self, Loaded};
use core::arch::asm;
use core::mem::MaybeUninit;
use core::ops::Range;
use core::ptr;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use vsync_profile_format::v2::{FRAMES, Priority, Profile, StackId};
use vsync_profile_format::{Place, mix};

/// More than the library's own frames in an unoptimised build.
const OWN_FRAMES: usize = 48;
/// Room for a few lock wrappers, and unoptimised also for the library's own frames.
const SNAPSHOT_WORDS: usize = if cfg!(debug_assertions) { 256 } else { 16 };
const SNAPSHOT_BYTES: usize = SNAPSHOT_WORDS * size_of::<usize>();

/// The ids of stacks that this process has met, under the high 48 bits of their hashes.
static IDS: [AtomicU64; 8192] = [const { AtomicU64::new(0) }; 8192];
/// In place of an id: the profile had no room for the stack as an optional one.
const REFUSED: StackId = StackId::MAX;

/// Return addresses outside this library, innermost first.
pub struct Trace {
    addresses: [usize; FRAMES],
    length: usize,
    hash: u64,
    /// The part of the stack that was walked.
    pub extent: Range<usize>,
}

impl Trace {
    const EMPTY: Self = Self {
        addresses: [0; FRAMES],
        length: 0,
        hash: 0,
        extent: 0..0,
    };

    /// At most `limit` callers.
    #[inline(always)]
    pub fn here(limit: usize) -> Self {
        let mut trace = Self::EMPTY;
        trace.walk(None, limit);
        trace
    }

    /// Adds the live frames, or only those from the one whose stack pointer is `from`.
    #[inline(never)]
    fn walk(&mut self, mut from: Option<usize>, limit: usize) {
        let (mut frame, mut rules) = (Frame::here(), Rules::default());
        let stack = LiveStack::at(frame.stack_pointer);
        self.extent = frame.stack_pointer..frame.stack_pointer;
        for _ in 0..OWN_FRAMES + 2 * FRAMES {
            self.extent.end = frame.stack_pointer;
            let Some(code) = rules.at(frame.return_address) else {
                return;
            };
            from.take_if(|from| *from == frame.stack_pointer);
            if from.is_none() {
                self.push(frame, code);
            }
            let caller = |rule| frame.caller(rule, |address| stack.read(address));
            match code.rule.filter(|_| self.length < limit).and_then(caller) {
                Some(caller) => frame = caller,
                None => return,
            }
        }
    }

    #[inline(always)]
    fn push(&mut self, frame: Frame, code: Code) {
        if !module::is_own_code(frame.return_address) && self.length < FRAMES {
            self.addresses[self.length] = frame.return_address;
            self.length += 1;
            self.hash = mix(self.hash, code.key);
        }
    }

    /// Finds or adds the stack in `profile`. Zero if there is no room.
    pub fn intern(&self, profile: &Profile, priority: Priority) -> StackId {
        let hash = mix(self.hash, ptr::from_ref(profile).addr() as u64);
        let known = &IDS[hash as usize % IDS.len()];
        let entry = known.load(Relaxed);
        match (entry >> 16 == hash >> 16).then_some(entry as StackId) {
            Some(REFUSED) if priority == Priority::Optional => 0,
            Some(REFUSED) | None => {
                let id = self.store(profile, priority);
                let entry = hash >> 16 << 16 | u64::from(id.unwrap_or(REFUSED));
                known.store(entry, Relaxed);
                id.unwrap_or(0)
            }
            Some(id) => id,
        }
    }

    /// Stores places rather than addresses, so that all processes of a program share the stack.
    #[cold]
    fn store(&self, profile: &Profile, priority: Priority) -> Option<StackId> {
        let mut words = [0; FRAMES];
        let words = words.get_mut(..self.length).filter(|it| !it.is_empty())?;
        let mut last: Option<(Loaded, Option<usize>)> = None;
        for (word, &address) in words.iter_mut().zip(&self.addresses) {
            last.take_if(|(module, _)| !module.range.contains(&(address - 1)));
            if last.is_none() {
                let module = Loaded::containing(address - 1)?;
                let index = module.register(profile, priority)?;
                last = Some((module, Some(index)));
            }
            let (loaded, module) = last.as_ref()?;
            let (module, address) = (*module, loaded.offset(address));
            *word = Place { module, address }.to_word();
        }
        let hash = words.iter().copied().fold(0, mix);
        let (index, _) = if profile.words.has_room(priority) {
            profile.stacks.claim(hash, priority, |stack| {
                let span = profile.words.add(words.iter().copied());
                stack.frames.store(span, Relaxed);
            })
        } else {
            profile.stacks.table.find(hash)
        }?;
        Some(index as StackId + 1)
    }
}

/// The top of the stack at an acquisition, which is cheap to copy and can be unwound later.
///
/// The stack at the unlock would not do. The function that took the lock has often left it by
/// then, since compilers turn a final call to unlock into a jump.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub struct Snapshot {
    /// Initialised unless the frame is [`Frame::NONE`].
    words: MaybeUninit<[usize; SNAPSHOT_WORDS]>,
    frame: Frame,
}

impl Snapshot {
    /// Makes an empty one.
    ///
    /// # Safety
    /// `snapshot` may be written.
    #[inline(always)]
    pub unsafe fn initialise(snapshot: *mut Self) {
        // SAFETY: as the caller says.
        unsafe { (&raw mut (*snapshot).frame).write(Frame::NONE) }
    }

    /// Whether a snapshot of the caller's frame lies within one page, or else within `stack`.
    #[inline(always)]
    pub fn fits(stack: &Range<usize>) -> bool {
        let start = frame::stack_pointer();
        let end = start + SNAPSHOT_BYTES;
        let last_page = end / PAGE * PAGE;
        last_page <= start || stack.start < last_page + PAGE && last_page < stack.end
    }

    /// # Safety
    /// It [`Self::fits`], as asked by the same function.
    #[inline(always)]
    pub unsafe fn take(&mut self) {
        let frame = Frame::here();
        self.frame = frame;
        // SAFETY: both ranges have this many bytes. `memcpy` may be a sanitizer's, which would
        // object to reading other functions' frames.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!(
                // A load that spans a word which has just been pushed would stall.
                "movq {0}, [{from}]",
                "movhps {0}, [{from} + 8]",
                "movups [{to}], {0}",
                ".set .Lcopied, 16",
                ".rept {bytes} / 16 - 1",
                "movups {0}, [{from} + .Lcopied]",
                "movups [{to} + .Lcopied], {0}",
                ".set .Lcopied, .Lcopied + 16",
                ".endr",
                out(xmm_reg) _,
                from = in(reg) frame.stack_pointer,
                to = in(reg) self.words.as_mut_ptr(),
                bytes = const SNAPSHOT_BYTES,
                options(nostack, preserves_flags),
            );
            #[cfg(target_arch = "aarch64")]
            asm!(
                ".rept {bytes} / 32",
                "ldp {0:q}, {1:q}, [{from}], #32",
                "stp {0:q}, {1:q}, [{to}], #32",
                ".endr",
                out(vreg) _,
                out(vreg) _,
                from = inout(reg) frame.stack_pointer => _,
                to = inout(reg) self.words.as_mut_ptr() => _,
                bytes = const SNAPSHOT_BYTES,
                options(nostack, preserves_flags),
            );
        }
    }

    /// The frames that the snapshot covers, and then their callers if those are still live.
    /// Failing that, the stack as it is now.
    pub fn trace(&self) -> Trace {
        let mut trace = Trace::EMPTY;
        let next = self.unwind(&mut trace, |_| true);
        if trace.length == 0 || next.is_some() {
            trace.walk(next.filter(|_| trace.length > 0), FRAMES);
        }
        trace
    }

    pub fn is_empty(&self) -> bool {
        self.frame.return_address == Frame::NONE.return_address
    }

    /// The frames that a snapshot of another thread covers.
    ///
    /// That thread may have moved on, so this stops at a plugin that could be unloaded meanwhile:
    /// one that the calling thread is not itself running in.
    pub fn foreign_trace(&self) -> Trace {
        let is_in_use = |module: Loaded| {
            let own = Trace::here(FRAMES);
            let mut calls = own.addresses.iter().take(own.length);
            calls.any(|address| module.range.contains(&(address - 1)))
        };
        let mut trace = Trace::EMPTY;
        self.unwind(&mut trace, |address| {
            Loaded::containing(address - 1).is_some_and(|it| it.is_permanent() || is_in_use(it))
        });
        trace
    }

    /// Returns the stack pointer of the first frame that it cannot add.
    fn unwind(&self, trace: &mut Trace, may_read: impl Fn(usize) -> bool) -> Option<usize> {
        let (mut frame, mut rules) = (self.frame, Rules::default());
        if self.is_empty() {
            return None;
        }
        // SAFETY: there is a frame.
        let (start, words) = (frame.stack_pointer, unsafe { self.words.assume_init_ref() });
        let read = |address: usize| words.get((address - start) / size_of::<usize>()).copied();
        for _ in 0..SNAPSHOT_WORDS {
            let code = may_read(frame.return_address).then(|| rules.at(frame.return_address))??;
            trace.push(frame, code);
            match frame.caller(code.rule?, read) {
                Some(caller) => frame = caller,
                None => return frame.top(code.rule?),
            }
        }
        None
    }
}
