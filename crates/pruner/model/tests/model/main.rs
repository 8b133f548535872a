mod conformance;
mod editing;
mod files;
mod fuzz;
mod support;
