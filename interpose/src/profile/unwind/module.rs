//! Tells which executable or library an address lies in, without the dynamic linker's lock.

use crate::glibc::loader;
use crate::profile::path::{Path, SavedPath};
use crate::profile::{clock, system};
use core::ffi::{CStr, c_char, c_int, c_void};
use core::mem::{self, MaybeUninit};
use core::ops::Range;
use core::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, Ordering::Relaxed};
use core::{iter, ptr, slice};
use libc::{Elf64_Ehdr, Elf64_Phdr};
use vsync_profile_format::v2::{Priority, Profile, fingerprint};
use vsync_profile_format::{Place, mix};

/// glibc's `_dl_find_object`, or null before version 2.35.
static FIND_OBJECT: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
static EXECUTABLE: SavedPath = SavedPath::new();
static EXECUTABLE_BUILD: AtomicU64 = AtomicU64::new(0);
static EXECUTABLE_KEY: AtomicU64 = AtomicU64::new(0);
static OWN_CODE: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];
static INITIAL_STACK_TOP: AtomicUsize = AtomicUsize::new(0);
/// The link maps of the modules that the program started with, which are never unloaded.
static PERMANENT: [AtomicUsize; 256] = [const { AtomicUsize::new(0) }; 256];

type FindObject = unsafe extern "C" fn(usize, *mut FoundObject) -> c_int;

/// `struct dl_find_object` on 64-bit targets.
#[repr(C)]
struct FoundObject {
    flags: u64,
    start: usize,
    end: usize,
    link_map: *const LinkMap,
    frame_index: *const u8,
    reserved: MaybeUninit<[u64; 7]>,
}

/// The public beginning of `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    name: *const c_char,
    dynamic: *const c_void,
    next: *const LinkMap,
}

/// Call it before the program can have loaded a plugin.
pub fn prepare() {
    let find = loader::libc().and_then(|libc| libc.symbol(c"_dl_find_object"));
    FIND_OBJECT.store(find.unwrap_or_default(), Relaxed);
    let executable = find_executable();
    EXECUTABLE.save(executable.bytes());
    if let Some(own) = Loaded::containing(prepare as *const () as usize) {
        OWN_CODE[0].store(own.range.start, Relaxed);
        OWN_CODE[1].store(own.range.end, Relaxed);
    }
    // SAFETY: the call only reads what the kernel passed to the process.
    let given = |kind| unsafe { libc::getauxval(kind) } as usize;
    // The kernel leaves those bytes above the first thread's frames.
    INITIAL_STACK_TOP.store(given(libc::AT_RANDOM), Relaxed);

    let mut build = 0;
    if let Some(program) = Loaded::containing(given(libc::AT_PHDR)) {
        // SAFETY: these are the executable's segments, and no other thread changes the list yet.
        unsafe {
            let segments = ptr::with_exposed_provenance(given(libc::AT_PHDR));
            build = program.build_in(slice::from_raw_parts(segments, given(libc::AT_PHNUM)));
            let maps = iter::successors(program.link_map.as_ref(), |map| map.next.as_ref());
            for (entry, map) in PERMANENT.iter().zip(maps) {
                entry.store(ptr::from_ref(map).addr(), Relaxed);
            }
        }
    }
    EXECUTABLE_BUILD.store(build, Relaxed);
    EXECUTABLE_KEY.store(mix(fingerprint(executable.bytes()), build), Relaxed);
}

fn find_executable() -> Path {
    if system::calls_allowed() {
        return Path::filled_by(|buffer, size| {
            // SAFETY: the name ends in a zero, and the buffer has that size.
            unsafe { libc::readlink(c"/proc/self/exe".as_ptr(), buffer, size) };
        });
    }
    // Nothing is mapped below the executable yet.
    let mut buffer = [0; 1024];
    let maps = system::read_start(c"/proc/self/maps", &mut buffer);
    let first = maps.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let start = first.iter().position(|&byte| byte == b'/');
    Path::absolute(&first[start.unwrap_or(first.len())..])
}

pub fn executable() -> Path {
    EXECUTABLE.load()
}

pub fn initial_stack_top() -> usize {
    INITIAL_STACK_TOP.load(Relaxed)
}

#[inline(always)]
pub fn is_own_code(address: usize) -> bool {
    (OWN_CODE[0].load(Relaxed)..OWN_CODE[1].load(Relaxed)).contains(&address)
}

/// A module that stays loaded, since the calling thread is using its code or its lock.
pub struct Loaded {
    pub range: Range<usize>,
    /// Its `.eh_frame_hdr`, or null.
    pub frame_index: *const u8,
    link_map: *const LinkMap,
}

impl Loaded {
    pub fn containing(address: usize) -> Option<Self> {
        // SAFETY: the pointer is null or a function of this type.
        let find = unsafe {
            mem::transmute::<*mut c_void, Option<FindObject>>(FIND_OBJECT.load(Relaxed))
        }?;
        let mut found = MaybeUninit::uninit();
        // SAFETY: the call accepts any address, and fills in `found` when it returns zero.
        let found =
            unsafe { (find(address, found.as_mut_ptr()) == 0).then(|| found.assume_init()) }?;
        Some(Self {
            range: found.start..found.end,
            frame_index: found.frame_index,
            link_map: found.link_map,
        })
    }

    /// Empty for the executable.
    fn name(&self) -> &[u8] {
        // SAFETY: a loaded module has a link map, whose name ends in a zero.
        unsafe { CStr::from_ptr((*self.link_map).name) }.to_bytes()
    }

    /// `address` as the module's file knows it.
    pub fn offset(&self, address: usize) -> u64 {
        // SAFETY: a loaded module has a link map.
        address.wrapping_sub(unsafe { (*self.link_map).bias }) as u64
    }

    /// Whether the program started with it. This reads nothing of the module.
    pub fn is_permanent(&self) -> bool {
        let permanent = PERMANENT.iter().map(|entry| entry.load(Relaxed));
        let mut permanent = permanent.take_while(|&map| map != 0);
        permanent.any(|map| map == self.link_map.addr())
    }

    /// A hash that tells it from other plugins at the same address, or zero if it is no plugin.
    pub fn identity(&self) -> u64 {
        if self.is_permanent() {
            return 0;
        }
        let extent = mix(self.range.end as u64, self.frame_index.addr() as u64);
        mix(mix(extent, fingerprint(self.name())), self.build())
    }

    /// The fingerprint of a library's build id, or zero.
    fn build(&self) -> u64 {
        let start = ptr::with_exposed_provenance::<Elf64_Ehdr>(self.range.start);
        // SAFETY: a library's mapping begins with a whole readable page, which holds the segments
        // if the checks pass.
        unsafe {
            let (offset, count) = ((*start).e_phoff as usize, usize::from((*start).e_phnum));
            let end = offset.saturating_add(count * size_of::<Elf64_Phdr>());
            if !(*start).e_ident.starts_with(b"\x7fELF") || end > 4096 || offset % 8 != 0 {
                return 0;
            }
            self.build_in(slice::from_raw_parts(start.byte_add(offset).cast(), count))
        }
    }

    /// # Safety
    /// `segments` are this module's.
    unsafe fn build_in(&self, segments: &[Elf64_Phdr]) -> u64 {
        let is_mapped = |note: &Elf64_Phdr| {
            segments.iter().any(|it| {
                (it.p_type == libc::PT_LOAD && it.p_flags & libc::PF_R != 0)
                    && it.p_vaddr <= note.p_vaddr
                    && note.p_vaddr + note.p_memsz <= it.p_vaddr + it.p_memsz
            })
        };
        let is_note = |it: &&Elf64_Phdr| it.p_type == libc::PT_NOTE && is_mapped(it);
        let found = segments.iter().filter(is_note).find_map(|note| {
            // SAFETY: the note lies in a readable segment of a module that stays loaded.
            build_id(unsafe {
                let start = (*self.link_map).bias.wrapping_add(note.p_vaddr as usize);
                slice::from_raw_parts(ptr::with_exposed_provenance(start), note.p_memsz as usize)
            })
        });
        found.map_or(0, fingerprint)
    }

    pub fn place(&self, profile: &Profile, address: usize, priority: Priority) -> Place {
        Place {
            module: self.register(profile, priority),
            address: self.offset(address),
        }
    }

    /// Its index in the profile's modules.
    pub fn register(&self, profile: &Profile, priority: Priority) -> Option<usize> {
        let name = self.name();
        if name.is_empty() {
            return register_executable(profile, priority);
        }
        let build = self.build();
        let mut key = mix(fingerprint(name), build);
        if !name.starts_with(b"/") {
            key = mix(fingerprint(Path::absolute(name).bytes()), build);
        }
        register(profile, priority, key, build, || Path::absolute(name))
    }
}

fn build_id(mut notes: &[u8]) -> Option<&[u8]> {
    const BUILD_ID: usize = 3;
    loop {
        let mut word = || Some(u32::from_ne_bytes(notes.split_off(..4)?.try_into().ok()?) as usize);
        let (name_size, size, kind) = (word()?, word()?, word()?);
        let name = notes.split_off(..name_size.next_multiple_of(4))?;
        let contents = notes.split_off(..size.next_multiple_of(4))?;
        if kind == BUILD_ID && name == b"GNU\0" {
            return contents.get(..size);
        }
    }
}

pub fn register_executable(profile: &Profile, priority: Priority) -> Option<usize> {
    let (key, build) = (EXECUTABLE_KEY.load(Relaxed), EXECUTABLE_BUILD.load(Relaxed));
    register(profile, priority, key, build, executable)
}

fn register(
    profile: &Profile,
    priority: Priority,
    key: u64,
    build: u64,
    path: impl FnOnce() -> Path,
) -> Option<usize> {
    let (index, _) = profile.modules.claim(key, priority, |module| {
        module
            .path
            .store(profile.words.add(path().words()), Relaxed);
        module.build.store(build, Relaxed);
        module.seen.store(clock::calendar_seconds(), Relaxed);
    })?;
    Some(index)
}
