//! See [`hoplab_fuzz::iq`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| hoplab_fuzz::iq(input));
