//! The flowgraphs that run by name.

macro_rules! built_in {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../../flowgraphs/", $name, ".toml")))),*] };
}

/// Each name with its text. The first is the demonstration.
pub const BUILT_IN: [(&str, &str); 29] = built_in!(
    "demo",
    "classroom",
    "repair",
    "uplink-repair",
    "compact-report",
    "hop-by-hop",
    "rs-assisted",
    "multicast",
    "distributed",
    "dedicated-channel",
    "timing-synchronous",
    "timing-partial",
    "timing-asynchronous",
    "soft-handover",
    "redundancy",
    "single-hop",
    "three-hops",
    "five-hops",
    "seven-hops",
    "tree",
    "pedestrian",
    "eight-mobiles",
    "voice-and-data",
    "coverage-hole",
    "drive",
    "hundred-mobiles",
    "paper",
    "two-radios",
    "three-radios"
);

/// As a flow's `file`, this names a picture that the source draws for itself.
pub const TEST_CARD: &str = "builtin:test-card.bmp";
