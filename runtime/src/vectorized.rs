//! Lets the compiler use the best vector instructions that the CPU has for plain loops.

/// The closure and all that it calls must be `#[inline(always)]`, or they are compiled for the
/// baseline CPU. Given to `pulp` directly, the closure would be called through a shim that is not.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}
