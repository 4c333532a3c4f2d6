//! The MACs of a whole network together, over a model of the air that only loses and garbles.

mod air;
mod closed_forms;
mod entry;
mod flow_control;
mod hopwise;
mod model_check;
mod new_scheme;
mod properties;
mod transparent;
