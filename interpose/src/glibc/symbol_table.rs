//! A loaded object's dynamic symbols, searched as the dynamic linker searches them.

use core::ffi::{CStr, c_char, c_void};
use core::ops::Range;
use core::{iter, ptr};
use libc::Elf64_Sym;

/// Marks the versions of a symbol other than the default.
const OLD_VERSION: u16 = 0x8000;
const UNDEFINED: u16 = 0;
/// The type of a symbol whose value is a function that picks the real one.
const INDIRECT: u8 = 10;

/// A symbol's name, and its GNU hash.
#[derive(Clone, Copy)]
pub struct Name<'a> {
    text: &'a CStr,
    hash: u32,
}

impl<'a> Name<'a> {
    pub fn new(text: &'a CStr) -> Self {
        let mix = |hash: u32, &byte: &u8| hash.wrapping_mul(33).wrapping_add(byte.into());
        let hash = text.to_bytes().iter().fold(5381, mix);
        Self { text, hash }
    }
}

/// The tables of an object that stays loaded while this is in use.
#[derive(Clone, Copy)]
pub struct SymbolTable {
    pub(super) base: usize,
    pub(super) symbols: *const Elf64_Sym,
    pub(super) strings: *const c_char,
    pub(super) versions: Option<*const u16>,
    pub(super) index: Index,
}

#[derive(Clone, Copy)]
pub(super) enum Index {
    /// A header of four words, a filter of 64-bit words, the buckets, and one word for each hashed
    /// symbol, whose low bit ends a bucket's chain. Imports mostly come before the hashed symbols.
    Gnu(*const u32),
    /// The object has no such table, and this many symbols.
    Count(usize),
}

/// Whether the GNU table at `header` is that of an object which defines nothing.
pub(super) fn is_empty(header: *const u32) -> bool {
    // SAFETY: the first word of the header is the number of buckets.
    let buckets = unsafe { *header } as usize;
    (0..buckets).all(|bucket| SymbolTable::chain(header, bucket).is_empty())
}

/// One entry of a table.
#[derive(Clone, Copy)]
pub struct Symbol {
    table: SymbolTable,
    number: usize,
}

impl SymbolTable {
    fn symbols(self, numbers: Range<usize>) -> impl Iterator<Item = Symbol> {
        numbers.map(move |number| Symbol {
            table: self,
            number,
        })
    }

    /// The numbers of the symbols in a bucket of the GNU table at `header`.
    fn chain(header: *const u32, bucket: usize) -> Range<usize> {
        // SAFETY: the layout is that of `Index::Gnu`, and the callers keep `bucket` in range.
        unsafe {
            let [bucket_count, first_hashed, filter_size, _] = *header.cast::<[u32; 4]>();
            let buckets = header.add(4 + 2 * filter_size as usize);
            let first = *buckets.add(bucket) as usize;
            let Some(start) = first
                .checked_sub(first_hashed as usize)
                .filter(|_| first != 0)
            else {
                return 0..0;
            };
            let links = buckets.add(bucket_count as usize + start);
            first..first + 1 + (0..).take_while(|&link| *links.add(link) & 1 == 0).count()
        }
    }

    /// The numbers of the symbols that may be called `name`.
    fn candidates(self, name: Name) -> Range<usize> {
        let header = match self.index {
            Index::Count(count) => return 1..count,
            Index::Gnu(header) => header,
        };
        // SAFETY: the layout is that of `Index::Gnu`.
        let [bucket_count, _, filter_size, shift] = unsafe { *header.cast::<[u32; 4]>() };
        if bucket_count == 0 || filter_size == 0 {
            return 0..0;
        }
        let word = (name.hash / 64 % filter_size) as usize;
        // SAFETY: the word is inside the filter.
        let filter = unsafe { *header.add(4).cast::<u64>().add(word) };
        let bits = 1 << (name.hash % 64) | 1 << (name.hash.wrapping_shr(shift) % 64);
        match filter & bits == bits {
            true => Self::chain(header, (name.hash % bucket_count) as usize),
            false => 0..0,
        }
    }

    /// Every version of `name` that the object defines.
    pub fn definitions(self, name: Name) -> impl Iterator<Item = Symbol> {
        let symbols = self.symbols(self.candidates(name));
        symbols.filter(move |symbol| symbol.is_defined() && symbol.is_called(name))
    }

    pub fn defines(self, name: Name) -> bool {
        self.definitions(name).next().is_some()
    }

    /// The address of the default version of `name`.
    pub fn address(self, name: Name) -> Option<*mut c_void> {
        let is_direct = |symbol: &Symbol| symbol.entry().st_info & 0xf != INDIRECT;
        let mut found = self.definitions(name).filter(is_direct);
        let address = found.find(Symbol::is_default)?.address();
        Some(ptr::with_exposed_provenance_mut(address))
    }

    pub fn imports(self, name: Name) -> bool {
        let unhashed = match self.index {
            // SAFETY: the second word of the header is the number of the first hashed symbol.
            Index::Gnu(header) => 1..(unsafe { *header.add(1) } as usize),
            Index::Count(_) => 0..0,
        };
        let mut symbols = (self.symbols(unhashed)).chain(self.symbols(self.candidates(name)));
        symbols.any(|symbol| !symbol.is_defined() && symbol.is_called(name))
    }

    /// Every symbol that the object defines.
    pub fn exports(self) -> impl Iterator<Item = Symbol> {
        let (header, buckets, count) = match self.index {
            // SAFETY: the first word of the header is the number of buckets.
            Index::Gnu(header) => (header, unsafe { *header } as usize, 0),
            Index::Count(count) => (ptr::null(), 0, count),
        };
        let chains = (0..buckets).map(move |bucket| Self::chain(header, bucket));
        let ranges = chains.chain(iter::once(1..count));
        (ranges.flat_map(move |numbers| self.symbols(numbers))).filter(Symbol::is_defined)
    }
}

impl Symbol {
    fn entry(&self) -> Elf64_Sym {
        // SAFETY: the number came from the object's own hash table.
        unsafe { *self.table.symbols.add(self.number) }
    }

    fn text(&self) -> *const c_char {
        self.table
            .strings
            .wrapping_add(self.entry().st_name as usize)
    }

    /// Compares byte by byte, since a sanitizer's `strcmp` may not be ready to run yet.
    fn is_called(&self, name: Name) -> bool {
        let (text, mut bytes) = (
            self.text(),
            name.text.to_bytes_with_nul().iter().enumerate(),
        );
        // SAFETY: the text is a C string, and the comparison stops at its end.
        bytes.all(|(index, &byte)| unsafe { *text.cast::<u8>().add(index) } == byte)
    }

    /// Is `'static` because only libvsync.so's own names are asked for.
    pub fn name(&self) -> &'static CStr {
        let text = self.text().cast::<u8>();
        // SAFETY: the text is a C string. Volatile reads keep this from becoming a call of `strlen`.
        unsafe {
            let length = (0..).take_while(|&at| text.add(at).read_volatile() != 0);
            let bytes = core::slice::from_raw_parts(text, length.count() + 1);
            CStr::from_bytes_with_nul_unchecked(bytes)
        }
    }

    fn is_defined(&self) -> bool {
        self.entry().st_shndx != UNDEFINED
    }

    pub fn is_default(&self) -> bool {
        // SAFETY: there is a version for each symbol.
        let version = |versions: *const u16| unsafe { *versions.add(self.number) };
        self.table.versions.map_or(0, version) & OLD_VERSION == 0
    }

    pub fn address(&self) -> usize {
        self.table.base.wrapping_add(self.entry().st_value as usize)
    }

    /// Where the entry itself lies.
    pub fn place(&self) -> Range<usize> {
        let start = self.table.symbols.wrapping_add(self.number).addr();
        start..start + size_of::<Elf64_Sym>()
    }

    /// Makes every later lookup of this symbol call `resolver`, and give what that returns.
    ///
    /// # Safety
    /// As for [`Self::redirect`].
    pub unsafe fn resolve_with(&self, resolver: extern "C" fn() -> usize) {
        let entry = self.table.symbols.wrapping_add(self.number).cast_mut();
        // SAFETY: the caller vouches for the entry.
        unsafe {
            self.redirect(resolver as usize);
            (*entry).st_info = (*entry).st_info & 0xf0 | INDIRECT;
        }
    }

    /// Makes every later lookup of this symbol give `address`.
    ///
    /// # Safety
    /// The entry is writable, no other thread is looking it up, and `address` can stand in for it.
    pub unsafe fn redirect(&self, address: usize) {
        let entry = self.table.symbols.wrapping_add(self.number).cast_mut();
        // SAFETY: the caller vouches for the entry. The dynamic linker's sum wraps as this does.
        unsafe { (*entry).st_value = address.wrapping_sub(self.table.base) as u64 };
    }
}
