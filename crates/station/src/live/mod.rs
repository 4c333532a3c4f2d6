//! What lets a user watch and change a station while it runs.

mod control;
mod setting;
mod throttle;

pub(crate) use self::control::{ChangeSource, LiveControl};
pub use self::setting::{Change, Key, Setting};
pub(crate) use self::throttle::Throttle;
