//! Redirects the program's calls of some C library functions, while it runs.
//!
//! The checker has to know what a thread allocates, and has to survive its `abort`. A global
//! allocator or exported symbols would clash with those of the program under test, so it rewrites
//! the program's table of imported functions instead. A statically linked program has no such
//! table, and nothing changes there.

use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering};

const DT_PLTRELSZ: usize = 2;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_RELA: usize = 7;
const DT_RELASZ: usize = 8;
const DT_JMPREL: usize = 23;
const DT_FLAGS: usize = 30;
const DF_BIND_NOW: usize = 8;

/// The relocations that fill a slot with a function's address.
const SLOT_KINDS: [u32; 2] = if cfg!(target_arch = "x86_64") {
    [6, 7]
} else {
    [1025, 1026]
};

/// A function of the C library that may have been redirected.
pub(super) struct Import {
    name: &'static CStr,
    original: AtomicUsize,
}

impl Import {
    pub const fn new(name: &'static CStr) -> Self {
        let original = AtomicUsize::new(0);
        Self { name, original }
    }

    pub fn is_redirected(&self) -> bool {
        self.original.load(Ordering::Acquire) != 0
    }

    /// # Safety
    /// It has been redirected, and `F` is the type of a pointer to it.
    pub unsafe fn original<F: Copy>(&self) -> F {
        // SAFETY: the caller vouches for the type.
        unsafe { std::mem::transmute_copy(&self.original.load(Ordering::Acquire)) }
    }

    /// # Safety
    /// `replacement` keeps the function's contract, and no other redirection is under way.
    pub unsafe fn redirect(&self, replacement: *const ()) {
        let Some(object) = Object::own() else { return };
        for slot in object.slots(self.name) {
            let page = ptr::with_exposed_provenance_mut(slot & !(page_size() - 1));
            let is_sealed = object.segments(libc::PT_GNU_RELRO).any(|sealed| {
                // The loader leaves a last, partial page writable.
                sealed.start <= slot && slot < sealed.end & !(page_size() - 1)
            });
            // SAFETY: the slot is an aligned word of this object, and either function may be
            // called through it at any time.
            unsafe {
                if libc::mprotect(page, 1, libc::PROT_READ | libc::PROT_WRITE) != 0 {
                    return;
                }
                let slot = AtomicUsize::from_ptr(ptr::with_exposed_provenance_mut(slot));
                let original = slot.load(Ordering::Relaxed);
                self.original.store(original, Ordering::Release);
                slot.store(replacement.expose_provenance(), Ordering::Release);
                if is_sealed {
                    libc::mprotect(page, 1, libc::PROT_READ);
                }
            }
        }
    }
}

pub(super) fn page_size() -> usize {
    // SAFETY: it has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The executable or library that the checker is linked into.
pub(super) struct Object {
    base: usize,
    headers: &'static [libc::Elf64_Phdr],
    thread_locals: usize,
}

impl Object {
    pub fn own() -> Option<Self> {
        unsafe extern "C" fn visit(
            info: *mut libc::dl_phdr_info,
            _: usize,
            found: *mut c_void,
        ) -> c_int {
            // SAFETY: the loader describes an object, which is kept only if this code is in it.
            let object = unsafe {
                let info = &*info;
                Object {
                    base: info.dlpi_addr as usize,
                    headers: std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()),
                    thread_locals: info.dlpi_tls_data.addr(),
                }
            };
            let code = (visit as *const ()).addr();
            let is_own = (object.segments(libc::PT_LOAD)).any(|part| part.contains(&code));
            if is_own {
                // SAFETY: `own` passes this variable.
                unsafe { *found.cast() = Some(object) };
            }
            is_own.into()
        }
        let mut found: Option<Self> = None;
        // SAFETY: `visit` has the expected type.
        unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut found).cast()) };
        found
    }

    fn segments(&self, kind: u32) -> impl Iterator<Item = Range<usize>> + use<> {
        let base = self.base;
        let headers = self.headers.iter().filter(move |h| h.p_type == kind);
        headers.map(move |header| {
            let start = base + header.p_vaddr as usize;
            start..start + header.p_memsz as usize
        })
    }

    /// From its first byte to its last, which includes its statics.
    pub fn extent(&self) -> Range<usize> {
        let whole = self.segments(libc::PT_LOAD).reduce(|a, b| a.start..b.end);
        whole.unwrap_or_default()
    }

    /// Its thread-local variables, for the thread that called [`own`](Self::own).
    pub fn thread_locals(&self) -> Range<usize> {
        let size = self.segments(libc::PT_TLS).map(|part| part.len()).sum();
        let size = if self.thread_locals == 0 { 0 } else { size };
        self.thread_locals..self.thread_locals + size
    }

    fn dynamic(&self, tag: usize) -> Option<usize> {
        let section = self.segments(libc::PT_DYNAMIC).next()?;
        // SAFETY: the section is an array of tags and values.
        let entries = unsafe { table::<[usize; 2]>(section.start, section.len()) };
        Some(entries.iter().find(|entry| entry[0] == tag)?[1])
    }

    /// Some loaders add the base to these entries, and some do not.
    fn address(&self, tag: usize) -> Option<usize> {
        let value = self.dynamic(tag)?;
        Some(value + if value < self.base { self.base } else { 0 })
    }

    /// The words through which it calls `name`. With lazy binding there are none to rely on.
    fn slots(&self, name: &CStr) -> Vec<usize> {
        let is_bound = self.dynamic(DT_FLAGS).unwrap_or(0) & DF_BIND_NOW != 0;
        let tables = (self.address(DT_SYMTAB), self.address(DT_STRTAB));
        let (true, (Some(symbols), Some(strings))) = (is_bound, tables) else {
            return Vec::new();
        };
        let relocations = [(DT_RELA, DT_RELASZ), (DT_JMPREL, DT_PLTRELSZ)].into_iter();
        let relocations = relocations.filter_map(|(start, size)| {
            // SAFETY: these tags give an array of relocations: place, symbol and kind, addend.
            Some(unsafe { table::<[usize; 3]>(self.address(start)?, self.dynamic(size)?) })
        });
        let is_named = |symbol: usize| {
            // SAFETY: a relocation's symbol is in the table, and its name among the strings.
            unsafe {
                let symbol = ptr::with_exposed_provenance::<libc::Elf64_Sym>(symbols).add(symbol);
                let text = strings + (*symbol).st_name as usize;
                CStr::from_ptr(ptr::with_exposed_provenance(text)) == name
            }
        };
        relocations
            .flatten()
            .filter(|&&[_, info, _]| SLOT_KINDS.contains(&(info as u32)) && is_named(info >> 32))
            .map(|&[place, ..]| self.base + place)
            .collect()
    }
}

/// # Safety
/// The bytes are an array of `T` that never changes.
unsafe fn table<T>(start: usize, bytes: usize) -> &'static [T] {
    let start = ptr::with_exposed_provenance(start);
    // SAFETY: the caller's promise is the same.
    unsafe { std::slice::from_raw_parts(start, bytes / size_of::<T>()) }
}
