//! What the checker needs of the processor: a thread's registers, the state of a faulting
//! instruction, and ways to step over it or to go on elsewhere.

#[cfg(target_arch = "aarch64")]
pub(super) use aarch64::*;
#[cfg(target_arch = "x86_64")]
pub(super) use x86_64::*;

/// Gets the argument of `with_registers_on_stack`, and the lowest address of the saved registers.
type Visitor = unsafe extern "C" fn(*const (), usize);

#[cfg(target_arch = "x86_64")]
mod x86_64 {
    pub const RSEQ_SIGNATURE: u32 = 0x5305_3053;

    /// Calls `visit` with the registers that a call preserves, and so all that the caller holds, on
    /// the stack.
    ///
    /// # Safety
    /// As for `visit`.
    #[unsafe(naked)]
    pub unsafe extern "C" fn with_registers_on_stack(argument: *const (), visit: super::Visitor) {
        std::arch::naked_asm!(
            "push rbx; push rbp; push r12; push r13; push r14; push r15",
            "push 0", // Aligns the stack.
            "mov rax, rsi",
            "mov rsi, rsp",
            "call rax",
            "add rsp, 56",
            "ret",
        )
    }

    pub fn move_by(state: &mut libc::mcontext_t, bytes: i64) {
        state.gregs[libc::REG_RIP as usize] += bytes;
    }

    pub fn code(state: &libc::mcontext_t) -> (usize, usize) {
        let register = |number: i32| state.gregs[number as usize] as usize;
        (register(libc::REG_RIP), register(libc::REG_RSP))
    }

    /// Goes on in `function`, with the stack below `top`.
    pub fn call(state: &mut libc::mcontext_t, function: extern "C" fn() -> !, top: usize) {
        const RETURN_ADDRESS: usize = 8;
        state.gregs[libc::REG_RIP as usize] = (function as *const ()).expose_provenance() as i64;
        state.gregs[libc::REG_RSP as usize] = ((top & !15) - RETURN_ADDRESS) as i64;
    }

    /// The number and the first arguments of a system call that has been trapped.
    pub fn system_call(state: &libc::mcontext_t) -> (libc::c_long, [usize; 3]) {
        let register = |number: i32| state.gregs[number as usize];
        let arguments = [libc::REG_RDI, libc::REG_RSI, libc::REG_RDX];
        (
            register(libc::REG_RAX),
            arguments.map(|it| register(it) as usize),
        )
    }

    pub fn set_result(state: &mut libc::mcontext_t, result: libc::c_long) {
        state.gregs[libc::REG_RAX as usize] = result;
    }

    pub fn single_step(state: &mut libc::mcontext_t, on: bool) {
        const TRAP_FLAG: i64 = 1 << 8;
        let flags = &mut state.gregs[libc::REG_EFL as usize];
        *flags = *flags & !TRAP_FLAG | if on { TRAP_FLAG } else { 0 };
    }

    pub fn thread_pointer() -> usize {
        let pointer;
        // SAFETY: the ABI keeps the thread pointer there.
        unsafe { std::arch::asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly)) };
        pointer
    }
}

#[cfg(target_arch = "aarch64")]
mod aarch64 {
    pub const RSEQ_SIGNATURE: u32 = 0xd428_bc00;

    /// Calls `visit` with the registers that a call preserves, and so all that the caller holds, on
    /// the stack.
    ///
    /// # Safety
    /// As for `visit`.
    #[unsafe(naked)]
    pub unsafe extern "C" fn with_registers_on_stack(argument: *const (), visit: super::Visitor) {
        std::arch::naked_asm!(
            "stp x29, x30, [sp, #-160]!",
            "stp x19, x20, [sp, #16]",
            "stp x21, x22, [sp, #32]",
            "stp x23, x24, [sp, #48]",
            "stp x25, x26, [sp, #64]",
            "stp x27, x28, [sp, #80]",
            "stp d8, d9, [sp, #96]",
            "stp d10, d11, [sp, #112]",
            "stp d12, d13, [sp, #128]",
            "stp d14, d15, [sp, #144]",
            "mov x2, x1",
            "mov x1, sp",
            "blr x2",
            "ldp x29, x30, [sp], #160",
            "ret",
        )
    }

    pub fn move_by(state: &mut libc::mcontext_t, bytes: i64) {
        state.pc = state.pc.wrapping_add_signed(bytes);
    }

    pub fn code(state: &libc::mcontext_t) -> (usize, usize) {
        (state.pc as usize, state.sp as usize)
    }

    /// Goes on in `function`, with the stack below `top`.
    pub fn call(state: &mut libc::mcontext_t, function: extern "C" fn() -> !, top: usize) {
        state.pc = (function as *const ()).expose_provenance() as u64;
        state.sp = (top & !15) as u64;
    }

    /// The number and the first arguments of a system call that has been trapped.
    pub fn system_call(state: &libc::mcontext_t) -> (libc::c_long, [usize; 3]) {
        let arguments = [0, 1, 2].map(|index| state.regs[index] as usize);
        (state.regs[8] as libc::c_long, arguments)
    }

    pub fn set_result(state: &mut libc::mcontext_t, result: libc::c_long) {
        state.regs[0] = result as u64;
    }

    /// A process cannot step itself here.
    pub fn single_step(_: &mut libc::mcontext_t, _: bool) {}

    pub fn thread_pointer() -> usize {
        let pointer;
        // SAFETY: it only reads a register.
        unsafe { std::arch::asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem)) };
        pointer
    }
}
