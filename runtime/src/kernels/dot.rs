//! Multiply-adds on 32-bit words that hold one, two or four channels each.
//!
//! Words and sums travel as the bits of floats, so that one register tile serves every precision.
#![allow(unsafe_code)]

use super::InstructionSet;
use super::isa::{Vector, VectorKernel};

/// What the words of the input hold. The weights have the same width, and are signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operands {
    F32,
    Bf16,
    /// Bytes, widened because AVX2's own product of bytes saturates.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    I16,
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    U8,
    #[cfg_attr(not(target_arch = "aarch64"), allow(dead_code))]
    I8,
}

pub type Words<D> = <<D as Dot>::Simd as pulp::Simd>::f32s;

pub trait Dot: Copy {
    type Simd: Vector;
    const OPERANDS: Operands;

    fn simd(self) -> Self::Simd;

    /// Adds to each sum the products of the channels in its two words.
    fn accumulate(self, sums: Words<Self>, values: Words<Self>, weights: Words<Self>) -> Words<Self>;
}

pub trait DotKernel {
    /// A block of channels fills `WORDS` words.
    fn run<D: Dot, const WORDS: usize>(self, dot: D);
}

impl InstructionSet {
    /// Whether this CPU can multiply bf16 numbers with this set.
    pub fn has_bf16(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => is_x86_feature_detected!("avx512bf16"),
            #[cfg(target_arch = "aarch64")]
            Self::Neon => std::arch::is_aarch64_feature_detected!("bf16"),
            _ => false,
        }
    }
}

impl Operands {
    /// The fastest for a quantised layer. Floats hold bytes exactly, and serve where nothing beats them.
    pub fn for_bytes(isa: InstructionSet) -> Self {
        match isa {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 if is_x86_feature_detected!("avx512vnni") => Self::U8,
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => Self::I16,
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon if std::arch::is_aarch64_feature_detected!("dotprod") => Self::I8,
            _ => Self::F32,
        }
    }

    pub const fn channels_in_word(self) -> usize {
        match self {
            Self::F32 => 1,
            Self::Bf16 | Self::I16 => 2,
            Self::U8 | Self::I8 => 4,
        }
    }

    pub const fn are_integers(self) -> bool {
        matches!(self, Self::I16 | Self::U8 | Self::I8)
    }

    /// Runs a kernel compiled for these operands.
    ///
    /// # Panics
    /// If this CPU cannot multiply them.
    pub fn dispatch(self, isa: InstructionSet, kernel: impl DotKernel) {
        struct OnFloats<K>(K);
        impl<K: DotKernel> VectorKernel for OnFloats<K> {
            #[inline(always)]
            fn run<S: Vector>(self, simd: S) {
                self.0.run::<_, 16>(Floats(simd));
            }
        }
        match self {
            Self::F32 => isa.dispatch(OnFloats(kernel)),
            #[cfg(target_arch = "x86_64")]
            Self::Bf16 | Self::I16 | Self::U8 => x86::dispatch(self, kernel),
            #[cfg(target_arch = "aarch64")]
            Self::Bf16 | Self::I8 => arm::dispatch(self, kernel),
            _ => unreachable!("{self:?} is never chosen on this architecture"),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Floats<S>(pub S);

impl<S: Vector> Dot for Floats<S> {
    type Simd = S;
    const OPERANDS: Operands = Operands::F32;

    #[inline(always)]
    fn simd(self) -> S {
        self.0
    }

    #[inline(always)]
    fn accumulate(self, sums: S::f32s, values: S::f32s, weights: S::f32s) -> S::f32s {
        self.0.multiply_add(values, weights, sums)
    }
}

/// Declares a [`Dot`] that exists only inside its `enter`, so holding one proves that the CPU has the features.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! dot {
    ($name:ident($simd:ty), $operands:ident, $words:literal, $features:literal, $accumulate:path) => {
        #[derive(Clone, Copy)]
        struct $name($simd);

        impl $name {
            #[target_feature(enable = $features)]
            fn enter(simd: $simd, kernel: impl DotKernel) {
                kernel.run::<_, $words>(Self(simd));
            }
        }

        impl Dot for $name {
            type Simd = $simd;
            const OPERANDS: Operands = Operands::$operands;

            #[inline(always)]
            fn simd(self) -> $simd {
                self.0
            }

            #[inline(always)]
            fn accumulate(self, sums: Words<Self>, values: Words<Self>, weights: Words<Self>) -> Words<Self> {
                use bytemuck::cast;
                // SAFETY: `self` is made only in `enter`, which runs only on a CPU with the features.
                cast(unsafe { $accumulate(cast(sums), cast(values), cast(weights)) })
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use pulp::x86::{V3, V4};

    use super::{Dot, DotKernel, Operands, Words};

    dot!(Vnni(V4), U8, 4, "avx512bw,avx512cd,avx512dq,avx512vl,avx512vnni", _mm512_dpbusd_epi32);
    dot!(Halves(V4), Bf16, 8, "avx512bw,avx512cd,avx512dq,avx512vl,avx512bf16", add_bf16_products);
    dot!(Pairs(V3), I16, 8, "avx2,fma", add_i16_products);

    #[inline]
    #[target_feature(enable = "avx512bf16")]
    fn add_bf16_products(sums: __m512, values: __m512i, weights: __m512i) -> __m512 {
        // SAFETY: both types are 64 bytes, in which any bits are valid.
        let [values, weights] = unsafe { std::mem::transmute::<[__m512i; 2], [__m512bh; 2]>([values, weights]) };
        _mm512_dpbf16_ps(sums, values, weights)
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn add_i16_products(sums: __m256i, values: __m256i, weights: __m256i) -> __m256i {
        _mm256_add_epi32(sums, _mm256_madd_epi16(values, weights))
    }

    pub fn dispatch(operands: Operands, kernel: impl DotKernel) {
        match (operands, V4::try_new(), V3::try_new()) {
            // SAFETY: `V4` proves the basic AVX-512 sets, and the guard the extension.
            (Operands::U8, Some(simd), _) if is_x86_feature_detected!("avx512vnni") => unsafe {
                Vnni::enter(simd, kernel)
            },
            // SAFETY: `V4` proves the basic AVX-512 sets, and the guard the extension.
            (Operands::Bf16, Some(simd), _) if is_x86_feature_detected!("avx512bf16") => unsafe {
                Halves::enter(simd, kernel)
            },
            // SAFETY: `V3` proves AVX2 and FMA.
            (Operands::I16, _, Some(simd)) => unsafe { Pairs::enter(simd, kernel) },
            _ => unreachable!("checked at load"),
        }
    }
}

/// Stable Rust has no intrinsics for these two instructions.
#[cfg(target_arch = "aarch64")]
mod arm {
    use std::arch::aarch64::uint32x4_t;
    use std::arch::{asm, is_aarch64_feature_detected};

    use pulp::aarch64::Neon;

    use super::{Dot, DotKernel, Operands, Words};

    dot!(DotProduct(Neon), I8, 4, "dotprod", add_i8_products);
    dot!(Halves(Neon), Bf16, 8, "bf16", add_bf16_products);

    #[inline]
    #[target_feature(enable = "dotprod")]
    fn add_i8_products(mut sums: uint32x4_t, values: uint32x4_t, weights: uint32x4_t) -> uint32x4_t {
        // SAFETY: the function's feature provides the instruction, which touches only these registers.
        unsafe {
            asm!(
                "sdot {0:v}.4s, {1:v}.16b, {2:v}.16b",
                inout(vreg) sums, in(vreg) values, in(vreg) weights,
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        sums
    }

    #[inline]
    #[target_feature(enable = "bf16")]
    fn add_bf16_products(mut sums: uint32x4_t, values: uint32x4_t, weights: uint32x4_t) -> uint32x4_t {
        // SAFETY: the function's feature provides the instruction, which touches only these registers.
        unsafe {
            asm!(
                "bfdot {0:v}.4s, {1:v}.8h, {2:v}.8h",
                inout(vreg) sums, in(vreg) values, in(vreg) weights,
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        sums
    }

    pub fn dispatch(operands: Operands, kernel: impl DotKernel) {
        match (operands, Neon::try_new()) {
            // SAFETY: the guard proves the extension.
            (Operands::I8, Some(simd)) if is_aarch64_feature_detected!("dotprod") => unsafe {
                DotProduct::enter(simd, kernel)
            },
            // SAFETY: the guard proves the extension.
            (Operands::Bf16, Some(simd)) if is_aarch64_feature_detected!("bf16") => unsafe {
                Halves::enter(simd, kernel)
            },
            _ => unreachable!("checked at load"),
        }
    }
}
