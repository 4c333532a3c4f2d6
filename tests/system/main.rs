//! Whole-system tests. They drive the programs as a user would, and read what those write.

mod bad_input;
mod burst;
mod captures;
mod clock_divider;
mod closed_forms;
mod docs;
mod entry;
mod exchanges;
mod faults;
mod files;
mod hopwise;
mod hosts;
mod iq_files;
mod keys;
mod mock_boards;
mod namespaces;
mod page;
mod processes;
mod radios;
mod redundancy;
mod replay;
mod support;
mod sweep;
mod tools;
mod transparent;
mod wireshark;
