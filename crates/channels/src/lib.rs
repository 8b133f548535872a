//! Channel groups, and cutting channels out of a model.
