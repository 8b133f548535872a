//! The text and CSV files of PLIO ports.
