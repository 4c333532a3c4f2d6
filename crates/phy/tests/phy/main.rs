//! Modulator, air and receiver together, through the public interface.

mod air;
mod downlink;
mod scan;
mod tracking;
mod uplink;
