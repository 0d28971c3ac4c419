//! The one place where an instruction set is chosen.

use std::fmt;

use bytemuck::cast;
use pulp::Simd;
#[cfg(target_arch = "aarch64")]
use pulp::aarch64::Neon;
#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

/// The vector instructions that the kernels use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InstructionSet {
    /// x86-64 with AVX-512.
    Avx512,
    /// x86-64 with AVX2 and FMA.
    Avx2,
    /// aarch64.
    Neon,
    /// Plain Rust, for any CPU.
    Portable,
}

impl InstructionSet {
    /// The sets that this CPU has, fastest first.
    pub fn available() -> Vec<Self> {
        let mut sets = Vec::new();
        #[cfg(target_arch = "x86_64")]
        {
            sets.extend(V4::try_new().map(|_| Self::Avx512));
            sets.extend(V3::try_new().map(|_| Self::Avx2));
        }
        #[cfg(target_arch = "aarch64")]
        sets.extend(Neon::try_new().map(|_| Self::Neon));
        sets.push(Self::Portable);
        sets
    }

    /// Values in one vector register.
    pub(crate) fn lanes(self) -> usize {
        match self {
            Self::Avx512 => 16,
            Self::Avx2 => 8,
            Self::Neon | Self::Portable => 4,
        }
    }

    /// Whether there are 32 vector registers rather than 16.
    pub(crate) fn has_many_registers(self) -> bool {
        matches!(self, Self::Avx512 | Self::Neon)
    }

    /// Runs a kernel compiled for this set, which must be [available](Self::available).
    pub(crate) fn dispatch(self, kernel: impl VectorKernel) {
        #[inline(always)]
        fn enter<S: Vector>(simd: S, kernel: impl VectorKernel) {
            simd.vectorize(
                #[inline(always)]
                move || kernel.run(simd),
            );
        }
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => enter(V4::try_new().expect("checked at load"), kernel),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => enter(V3::try_new().expect("checked at load"), kernel),
            #[cfg(target_arch = "aarch64")]
            Self::Neon => enter(Neon::try_new().expect("checked at load"), kernel),
            _ => enter(pulp::Scalar128b, kernel),
        }
    }

    /// Lets the compiler vectorise plain loops for this set. The closure and all that it calls must
    /// be `#[inline(always)]`, or they are compiled for the baseline CPU.
    pub(crate) fn vectorize(self, work: impl FnOnce()) {
        struct Loops<F>(F);
        impl<F: FnOnce()> VectorKernel for Loops<F> {
            #[inline(always)]
            fn run<S: Vector>(self, _: S) {
                (self.0)();
            }
        }
        self.dispatch(Loops(work));
    }
}

impl fmt::Display for InstructionSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Avx512 => "avx512",
            Self::Avx2 => "avx2",
            Self::Neon => "neon",
            Self::Portable => "portable",
        })
    }
}

pub(crate) trait VectorKernel {
    fn run<S: Vector>(self, simd: S);
}

pub(crate) trait Vector: Simd {
    const HAS_MANY_REGISTERS: bool;

    #[inline(always)]
    fn multiply_add(self, a: Self::f32s, b: Self::f32s, sum: Self::f32s) -> Self::f32s {
        self.mul_add_f32s(a, b, sum)
    }

    /// The lanes of both in turns: a₀ b₀ a₁ b₁ and so on.
    fn zip(self, a: Self::f32s, b: Self::f32s) -> [Self::f32s; 2];

    /// The vector at the start of `values`, wherever they lie.
    #[inline(always)]
    fn read(self, values: &[f32]) -> Self::f32s {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::F32_LANES]))
    }

    #[inline(always)]
    fn write(self, vector: Self::f32s, values: &mut [f32]) {
        values[..Self::F32_LANES].copy_from_slice(bytemuck::cast_slice(&[vector]));
    }
}

#[cfg(target_arch = "x86_64")]
impl Vector for V4 {
    const HAS_MANY_REGISTERS: bool = true;

    #[inline(always)]
    fn zip(self, a: Self::f32s, b: Self::f32s) -> [Self::f32s; 2] {
        const LOW: [u32; 16] = [0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23];
        const HIGH: [u32; 16] = [8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31];
        [
            cast(self.avx512f._mm512_permutex2var_ps(cast(a), cast(LOW), cast(b))),
            cast(self.avx512f._mm512_permutex2var_ps(cast(a), cast(HIGH), cast(b))),
        ]
    }
}

#[cfg(target_arch = "x86_64")]
impl Vector for V3 {
    const HAS_MANY_REGISTERS: bool = false;

    #[inline(always)]
    fn zip(self, a: Self::f32s, b: Self::f32s) -> [Self::f32s; 2] {
        let (low, high) =
            (self.avx._mm256_unpacklo_ps(cast(a), cast(b)), self.avx._mm256_unpackhi_ps(cast(a), cast(b)));
        [
            cast(self.avx._mm256_permute2f128_ps::<0x20>(low, high)),
            cast(self.avx._mm256_permute2f128_ps::<0x31>(low, high)),
        ]
    }
}

#[cfg(target_arch = "aarch64")]
impl Vector for Neon {
    const HAS_MANY_REGISTERS: bool = true;

    #[inline(always)]
    fn zip(self, a: Self::f32s, b: Self::f32s) -> [Self::f32s; 2] {
        zip_four(cast(a), cast(b)).map(cast)
    }
}

impl Vector for pulp::Scalar128b {
    const HAS_MANY_REGISTERS: bool = false;

    /// A fused multiply-add would be emulated in software on a CPU that lacks it.
    #[inline(always)]
    fn multiply_add(self, a: Self::f32s, b: Self::f32s, sum: Self::f32s) -> Self::f32s {
        self.add_f32s(self.mul_f32s(a, b), sum)
    }

    #[inline(always)]
    fn zip(self, a: Self::f32s, b: Self::f32s) -> [Self::f32s; 2] {
        zip_four(cast(a), cast(b)).map(cast)
    }
}

#[inline(always)]
fn zip_four(a: [f32; 4], b: [f32; 4]) -> [[f32; 4]; 2] {
    [[a[0], b[0], a[1], b[1]], [a[2], b[2], a[3], b[3]]]
}

/// Asks for the cache line at an address, which may be any at all.
#[inline(always)]
#[allow(unsafe_code, unused_variables)]
pub(crate) fn prefetch<T>(address: *const T) {
    // SAFETY: every x86-64 has SSE, and a prefetch neither faults nor changes memory.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    // SAFETY: every aarch64 has this instruction, and a prefetch neither faults nor changes memory.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(readonly, nostack, preserves_flags));
    }
}
