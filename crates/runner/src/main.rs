//! Runs one compiled ADF project. It may crash or spin, and the caller's Node process may not.

fn main() {
    espalier_adf::serve()
}
