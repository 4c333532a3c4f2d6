//! The MACs of a whole network together, over a model of the air that only loses and garbles.

mod air;
mod arq;
mod burst_limit;
mod closed_forms;
mod entry;
mod fairness;
mod flow_control;
mod frame;
mod hopwise;
mod model_check;
mod networks;
mod new_scheme;
mod properties;
mod roaming;
mod rs_reports;
mod transparent;

/// The programs' allocator. With the system's, a quarter of these tests' time goes to allocation.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
