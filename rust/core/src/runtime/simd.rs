//! The choice of instruction set, made at run time.
//!
//! On x86-64 the kernels are compiled twice: for AVX2 with FMA, and for the SSE2 that every such
//! processor has. A processor with AVX-512 runs the first. Each further level would cost as much
//! compile time again, and the search's rows are too short for vectors above 256 bits.

use std::sync::atomic::{AtomicUsize, Ordering};

use fearless_simd::Level;

/// One more than the index in [`levels`] of the level in use; zero for the best.
static FORCED: AtomicUsize = AtomicUsize::new(0);

/// The levels that this processor supports, best first.
fn levels() -> Vec<(&'static str, Level)> {
    let best = Level::new();
    #[cfg(target_arch = "x86_64")]
    let found =
        [("avx2", best.as_avx2().map(Level::Avx2)), ("sse2", best.as_sse2().map(Level::Sse2))];
    #[cfg(not(target_arch = "x86_64"))]
    let found = [("native", Some(best))];
    found.into_iter().filter_map(|(name, level)| Some((name, level?))).collect()
}

/// The names of the instruction sets that this processor supports, best first.
pub fn available() -> Vec<&'static str> {
    levels().into_iter().map(|(name, _)| name).collect()
}

/// Makes the whole process use one of [`available`], so that tests can reach each.
///
/// Returns false, changing nothing, for any other name.
pub fn force(name: &str) -> bool {
    let index = available().iter().position(|&candidate| candidate == name);
    index.inspect(|index| FORCED.store(index + 1, Ordering::Relaxed)).is_some()
}

/// The level in use.
pub fn level() -> Level {
    match FORCED.load(Ordering::Relaxed) {
        0 => Level::new(),
        forced => levels()[forced - 1].1,
    }
}

/// Evaluates `$body` compiled for the level in use, with `$simd` as that level's token.
#[cfg(target_arch = "x86_64")]
#[macro_export]
macro_rules! dispatch {
    ($simd:pat => $body:expr) => {{
        let level = $crate::runtime::simd::level();
        match (level.as_avx2(), level.as_sse2()) {
            (Some(token), _) => $crate::runtime::simd::dispatch!(@with token, $simd => $body),
            (_, Some(token)) => $crate::runtime::simd::dispatch!(@with token, $simd => $body),
            _ => unreachable!("every x86-64 processor has SSE2"),
        }
    }};
    (@with $token:ident, $simd:pat => $body:expr) => {{
        let $simd = $token;
        fearless_simd::Simd::vectorize($token, #[inline(always)] || $body)
    }};
}

#[cfg(not(target_arch = "x86_64"))]
#[macro_export]
macro_rules! dispatch {
    ($simd:pat => $body:expr) => {
        fearless_simd::dispatch!($crate::runtime::simd::level(), $simd => $body)
    };
}

pub use dispatch;

/// Runs `body` compiled for the level in use.
///
/// Only inlined code gains the instructions, so `body` and what it calls must be
/// `#[inline(always)]`. Rust neither fuses nor reorders floating-point operations, so plain
/// arithmetic gives the same bits at every level.
#[inline(always)]
pub fn vectorized<R>(body: impl FnOnce() -> R) -> R {
    dispatch!(_ => body())
}
