//! See [`hoplab_fuzz::roles`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| hoplab_fuzz::roles(input));
