//! The mathematical functions, from the `libm` crate. Rust's own runtime has the rounding ones.

macro_rules! export {
    ($arguments:tt: $($double:ident $single:ident),+) => {$(
        export!($double, f64, $arguments);
        export!($single, f32, $arguments);
    )+};
    ($name:ident, $type:ty, ($($argument:ident),+)) => {
        #[unsafe(no_mangle)]
        extern "C" fn $name($($argument: $type),+) -> $type {
            libm::$name($($argument),+)
        }
    };
}

export!((x): sin sinf, cos cosf, tan tanf, asin asinf, acos acosf, atan atanf);
export!((x): sinh sinhf, cosh coshf, tanh tanhf, asinh asinhf, acosh acoshf, atanh atanhf);
export!((x): exp expf, exp2 exp2f, exp10 exp10f, expm1 expm1f, erf erff, erfc erfcf);
export!((x): log logf, log2 log2f, log10 log10f, log1p log1pf, tgamma tgammaf, lgamma lgammaf);
export!((x, y): pow powf, atan2 atan2f, hypot hypotf, remainder remainderf, nextafter nextafterf);

#[unsafe(no_mangle)]
extern "C" fn sincos(x: f64, sine: &mut f64, cosine: &mut f64) {
    (*sine, *cosine) = libm::sincos(x);
}

#[unsafe(no_mangle)]
extern "C" fn sincosf(x: f32, sine: &mut f32, cosine: &mut f32) {
    (*sine, *cosine) = libm::sincosf(x);
}

#[unsafe(no_mangle)]
extern "C" fn ldexp(x: f64, exponent: i32) -> f64 {
    libm::ldexp(x, exponent)
}

#[unsafe(no_mangle)]
extern "C" fn ldexpf(x: f32, exponent: i32) -> f32 {
    libm::ldexpf(x, exponent)
}

#[unsafe(no_mangle)]
extern "C" fn frexp(x: f64, exponent: &mut i32) -> f64 {
    let fraction: f64;
    (fraction, *exponent) = libm::frexp(x);
    fraction
}
