//! Runs a compiled ADF project on the engine, inside the runner process.
