//! Modulator, air and receiver together, through the public interface.

mod air;
mod amplify;
mod cheap_radios;
mod downlink;
mod dummies;
mod hop;
mod increments;
mod near_far;
mod ranging;
mod report_codes;
mod rough;
mod scan;
mod shaping;
mod tracking;
mod transparent;
mod uplink;
