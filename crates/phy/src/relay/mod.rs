//! What only networks with relays need: amplify-and-forward, and the bursts of transparent zones.

pub(crate) mod amplify;
pub(crate) mod paths;
pub(crate) mod transparent;
