//! One step of a walk: from a frame to its caller's.

use super::call_frame::{self, Rule};
use super::module::{self, Loaded};
use crate::glibc::thread::thread_pointer;
use crate::profile::system;
use core::arch::asm;
use core::ptr;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use vsync_profile_format::mix;

const LARGEST_FRAME: usize = 8 << 20;
pub const PAGE: usize = 4096;
/// A stack pointer this close below the top of the thread's stack is taken to be on that stack.
const OWN_STACK: usize = 1 << 20;

/// Each entry is a packed rule and the hash of that with its key. Racing writers may tear an entry,
/// whose hash then fits no key.
static RULES: [[AtomicU64; 2]; 8192] = [const { [const { AtomicU64::new(0) }; 2] }; 8192];
/// Numbers of pages that were found to be readable.
static READABLE: [AtomicUsize; 1021] = [const { AtomicUsize::new(0) }; 1021];

#[derive(Clone, Copy)]
pub struct Frame {
    pub return_address: usize,
    pub stack_pointer: usize,
    frame_pointer: usize,
}

#[inline(always)]
pub fn stack_pointer() -> usize {
    let pointer;
    // SAFETY: only reads a register.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("mov {}, rsp", out(reg) pointer);
        #[cfg(target_arch = "aarch64")]
        asm!("mov {}, sp", out(reg) pointer);
    }
    pointer
}

impl Frame {
    pub const NONE: Self = Self {
        return_address: 0,
        stack_pointer: 0,
        frame_pointer: 0,
    };

    #[inline(always)]
    pub fn here() -> Self {
        let (return_address, stack_pointer, frame_pointer);
        // SAFETY: only reads registers. They are named so that no output can be `rbp` itself.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            asm!("lea rax, [rip]", "mov rcx, rsp", "mov rdx, rbp",
                out("rax") return_address, out("rcx") stack_pointer, out("rdx") frame_pointer);
        }
        // SAFETY: only reads registers. Naming the link register forces the function to have saved it.
        #[cfg(target_arch = "aarch64")]
        unsafe {
            asm!("adr {}, 2f", "2: mov {}, sp", "mov {}, x29",
                out(reg) return_address, out(reg) stack_pointer, out(reg) frame_pointer,
                out("x30") _);
        }
        Self {
            return_address,
            stack_pointer,
            frame_pointer,
        }
    }

    /// The end of this frame, which is the caller's stack pointer.
    #[inline(always)]
    pub(super) fn top(self, rule: Rule) -> Option<usize> {
        let base = if rule.from_frame_pointer {
            self.frame_pointer
        } else {
            self.stack_pointer
        };
        let top = base.checked_add(rule.frame_size)?;
        (top.checked_sub(self.stack_pointer)? < LARGEST_FRAME).then_some(top)
    }

    #[inline(always)]
    pub(super) fn caller(self, rule: Rule, read: impl Fn(usize) -> Option<usize>) -> Option<Self> {
        let top = self.top(rule)?;
        let saved = |depth: usize| {
            let address = top.checked_sub(depth)?;
            let is_in_frame = address >= self.stack_pointer;
            (is_in_frame && address.is_multiple_of(size_of::<usize>())).then(|| read(address))?
        };
        // AArch64 keeps a signature in the high bits.
        let return_address = saved(rule.return_address)? & ((1 << 48) - 1);
        let frame_pointer = match rule.frame_pointer {
            0 => self.frame_pointer,
            depth => saved(depth)?,
        };
        (return_address != 0).then_some(Self {
            return_address,
            stack_pointer: top,
            frame_pointer,
        })
    }
}

/// What is known of the code at a return address.
#[derive(Clone, Copy)]
pub(super) struct Code {
    /// A hash of the address that differs if another plugin is loaded there.
    pub key: u64,
    pub rule: Option<Rule>,
}

/// Looks up code during one walk, in which no module on the stack can be unloaded.
#[derive(Default)]
pub(super) struct Rules {
    /// The last module that was searched, and its identity.
    module: Option<(Loaded, u64)>,
}

impl Rules {
    /// None outside all modules.
    #[inline(always)]
    pub fn at(&mut self, return_address: usize) -> Option<Code> {
        // Modules that cannot be unloaded have the identity zero, and need not be searched for.
        cached(mix(0, return_address as u64)).or_else(|| self.search(return_address))
    }

    #[inline(never)]
    fn search(&mut self, return_address: usize) -> Option<Code> {
        let call = return_address - 1;
        self.module.take_if(|(it, _)| !it.range.contains(&call));
        if self.module.is_none() {
            let module = Loaded::containing(call)?;
            let identity = module.identity();
            self.module = Some((module, identity));
        }
        let (module, identity) = self.module.as_ref()?;
        let key = mix(*identity, return_address as u64);
        cached(key).or_else(|| {
            // SAFETY: the index is that of a loaded module.
            let rule = unsafe { call_frame::rule(module.frame_index, call) };
            let packed = rule.and_then(Rule::pack).unwrap_or(0);
            let [entry, check] = &RULES[key as usize % RULES.len()];
            entry.store(packed, Relaxed);
            check.store(mix(key, packed), Relaxed);
            let rule = Rule::unpack(packed);
            Some(Code { key, rule })
        })
    }
}

#[inline(always)]
fn cached(key: u64) -> Option<Code> {
    let [entry, check] = &RULES[key as usize % RULES.len()];
    let packed = entry.load(Relaxed);
    (check.load(Relaxed) == mix(key, packed)).then(|| Code {
        key,
        rule: Rule::unpack(packed),
    })
}

/// The calling thread's stack. Hand-written code may have unwind tables that lead off its end.
#[derive(Clone, Copy)]
pub struct LiveStack {
    /// Everything from the stack pointer up to here can be read.
    readable_until: usize,
}

impl LiveStack {
    pub fn at(stack_pointer: usize) -> Self {
        // glibc puts a thread's descriptor at the top of its stack.
        let tops = [thread_pointer(), module::initial_stack_top()];
        let mut tops = tops.into_iter();
        let top = tops.find(|top| top.wrapping_sub(stack_pointer) < OWN_STACK);
        Self {
            readable_until: top.unwrap_or(stack_pointer.next_multiple_of(PAGE)),
        }
    }

    /// `address` is aligned, and at or above the stack pointer.
    #[inline(always)]
    pub fn read(self, address: usize) -> Option<usize> {
        if address >= self.readable_until && !is_readable(address) {
            return None;
        }
        // SAFETY: the address is aligned, and the unwind tables place it in a live frame.
        Some(unsafe { ptr::with_exposed_provenance::<usize>(address).read_volatile() })
    }
}

/// Asks the kernel, for a coroutine's stack or a very deep one.
#[cold]
fn is_readable(address: usize) -> bool {
    let page = address / PAGE;
    let known = &READABLE[page % READABLE.len()];
    if known.load(Relaxed) == page {
        return true;
    }
    let arguments = [usize::MAX, address, 0, 8];
    // SAFETY: the kernel reads the eight bytes, then rejects the operation and does nothing.
    let probe = || unsafe { system::syscall(libc::SYS_rt_sigprocmask, arguments) };
    let readable = system::calls_allowed() && probe() == Err(libc::EINVAL);
    if readable {
        known.store(page, Relaxed);
    }
    readable
}
