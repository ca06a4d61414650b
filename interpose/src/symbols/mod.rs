//! glibc's names, each under the versions that glibc gives it.
//!
//! A pointer that glibc would dereference is declared as a reference.

#[cfg(target_arch = "x86_64")]
macro_rules! version {
    ($version:tt) => {
        concat!("GLIBC_", $version)
    };
}

/// AArch64 came with 2.17, which stands for all earlier versions.
#[cfg(target_arch = "aarch64")]
macro_rules! version {
    ("2.28") => {
        "GLIBC_2.28"
    };
    ("2.30") => {
        "GLIBC_2.30"
    };
    ("2.34") => {
        "GLIBC_2.34"
    };
    ($earlier:tt) => {
        "GLIBC_2.17"
    };
}

/// Exports a function of the same module under the listed names. The assembler can alias only what
/// is in the same object file, as a module's items are.
macro_rules! export_as {
    ($function:ident: $($name:literal $version:tt),+) => {$(
        core::arch::global_asm!(
            concat!(".globl \"", $name, version!($version), "\""),
            concat!(".type \"", $name, version!($version), "\", %function"),
            concat!(".set \"", $name, version!($version), "\", {}"),
            sym $function,
        );
    )+};
}

/// Defines functions and exports each, without a jump, under the listed names. As in ELF, `@@`
/// marks the version that new programs get and `@` one that is kept for old programs.
macro_rules! export {
    ($(
        [$($name:literal $version:tt),+]
        fn $function:ident($($parameter:ident: $type:ty),*) $(-> $result:ty)? $body:block
    )*) => {$(
        // Cancellation unwinds through these.
        #[inline(never)]
        #[unsafe(link_section = concat!(".text.", module_path!(), ".", stringify!($function)))]
        extern "C-unwind" fn $function($($parameter: $type),*) $(-> $result)? $body

        // A fast path that starts a cache line fits in it.
        core::arch::global_asm!(
            concat!(".pushsection \".text.", module_path!(), ".", stringify!($function), "\""),
            ".balign 64",
            ".popsection",
        );

        export_as!($function: $($name $version),+);
    )*};
}

/// Like `export!`, for functions that we build on others of ours. If the library has stepped aside,
/// they go to what `$find` gives for the function's own name, since a wrapper tells names apart.
macro_rules! export_derived {
    ($find:path; $(
        [$($name:literal $version:tt),+]
        fn $function:ident($($parameter:ident: $type:ty),*) $(-> $result:ty)? $body:block
    )*) => {$(
        export! {
            [$($name $version),+]
            fn $function($($parameter: $type),*) $(-> $result)? {
                type Function = extern "C-unwind" fn($($type),*) $(-> $result)?;
                static HIDDEN: $crate::symbols::hidden::Hidden = $crate::symbols::hidden::Hidden::new();
                match HIDDEN.get(concat!(stringify!($function), "\0"), $find) {
                    Some(address) => {
                        // SAFETY: it is the function that the program meant to call.
                        let hidden = unsafe { core::mem::transmute::<*mut core::ffi::c_void, Function>(address) };
                        hidden($($parameter),*)
                    }
                    None => $body,
                }
            }
        }
    )*};
}

mod aliases;
mod barrier;
mod c11;
mod cond;
mod hidden;
mod mutex;
#[cfg(target_arch = "x86_64")]
mod old_cond;
mod rwlock;
mod semaphore;
mod signals;
mod spinlock;
mod watched;
