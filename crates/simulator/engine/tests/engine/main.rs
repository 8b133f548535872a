//! The engine through its public interface.

mod control;
mod data;
mod diagnosis;
mod reference;
mod rig;
mod rules;
mod sequence;
