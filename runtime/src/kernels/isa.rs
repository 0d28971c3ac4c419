//! The one place where an instruction set is chosen.

use std::fmt;

use pulp::Simd;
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
        sets.push(Self::Portable);
        sets
    }

    /// Values in one vector register.
    pub(crate) fn lanes(self) -> usize {
        match self {
            Self::Avx512 => 16,
            Self::Avx2 => 8,
            Self::Portable => 4,
        }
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
            Self::Portable => "portable",
        })
    }
}

pub(crate) trait VectorKernel {
    fn run<S: Vector>(self, simd: S);
}

pub(crate) trait Vector: Simd {
    #[inline(always)]
    fn multiply_add(self, a: Self::f32s, b: Self::f32s, sum: Self::f32s) -> Self::f32s {
        self.mul_add_f32s(a, b, sum)
    }
}

#[cfg(target_arch = "x86_64")]
impl Vector for V4 {}
#[cfg(target_arch = "x86_64")]
impl Vector for V3 {}

impl Vector for pulp::Scalar128b {
    /// A fused multiply-add would be emulated in software on a CPU that lacks it.
    #[inline(always)]
    fn multiply_add(self, a: Self::f32s, b: Self::f32s, sum: Self::f32s) -> Self::f32s {
        self.add_f32s(self.mul_f32s(a, b), sum)
    }
}
