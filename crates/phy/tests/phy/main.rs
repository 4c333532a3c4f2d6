//! Modulator, air and receiver together, through the public interface.

mod air;
mod amplify;
mod downlink;
mod dummies;
mod hop;
mod increments;
mod ranging;
mod report_codes;
mod rough;
mod scan;
mod tracking;
mod transparent;
mod uplink;
