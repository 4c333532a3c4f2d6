//! See [`hoplab_fuzz::units`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| hoplab_fuzz::units(input));
