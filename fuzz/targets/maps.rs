//! See [`hoplab_fuzz::maps`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| hoplab_fuzz::maps(input));
