//! Runs compiled ADF projects. They may crash or spin, and the caller's Node process may not.

mod frames;
mod server;

fn main() {
    let has = |flag: &str| std::env::args_os().any(|argument| argument == flag);
    if has("--load-cpp-library") {
        server::load_cpp_library();
    }
    if has("--fork-server") {
        // Returns only in a fresh child, whose request is on its way.
        server::serve();
    }
    espalier_adf::serve()
}
