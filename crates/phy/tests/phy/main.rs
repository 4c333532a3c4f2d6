//! Modulator, air and receiver together, through the public interface.

mod air;
mod downlink;
mod hop;
mod increments;
mod ranging;
mod rough;
mod scan;
mod tracking;
mod uplink;
