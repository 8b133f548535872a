//! What both halves of Espalier need and neither owns.

#![forbid(unsafe_code)]

mod atomic;
mod error;
mod job;
mod suggest;
mod text;

pub use atomic::{write_atomically, write_atomically_with};
pub use error::{Code, Error, Result};
pub use job::{Job, Progress};
pub use suggest::did_you_mean;
pub use text::{open_text, read_text};
