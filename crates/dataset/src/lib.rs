//! Readers of data sets, and preprocessing.
