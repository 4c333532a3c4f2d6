//! The fuzz targets. Each takes any bytes, and panics only if the code under it is wrong.
//!
//! `tools/fuzz` runs them under cargo-fuzz. The tests run them on `cases/`, which holds seeds and
//! the inputs that once crashed.

mod files;
mod network;
mod parsers;
mod seal;

pub use files::iq;
pub use network::roles;
pub use parsers::{maps, units};

#[cfg(test)]
mod tests {
    use std::path::Path;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_kept_case_passes() {
        for (name, target) in
            [("maps", maps as fn(&[u8])), ("units", units), ("roles", roles), ("iq", iq)]
        {
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("cases").join(name);
            for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
                println!("{}", path.display());
                target(&std::fs::read(path).unwrap());
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn random_bytes_pass(input in vec(any::<u8>(), 0..200)) {
            [maps, units, roles, iq].iter().for_each(|target| target(&input));
        }
    }
}
