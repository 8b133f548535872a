//! Runs compiled ADF projects. They may crash or spin, and the caller's Node process may not.

#[cfg(target_os = "linux")]
mod file_calls;
mod frames;
mod private_folder;
mod server;

#[global_allocator]
static ALLOCATOR: espalier_adf::Allocator = espalier_adf::Allocator;

fn main() {
    let has = |flag: &str| std::env::args_os().any(|argument| argument == flag);
    if has("--load-cpp-library") {
        server::load_cpp_library();
    }
    if has("--fork-server") {
        // Asking the processor for its features is slow in a virtual machine, and each job inherits the answer.
        #[cfg(target_arch = "x86_64")]
        std::hint::black_box(is_x86_feature_detected!("avx2"));
        // Returns only in a fresh child, whose request is on its way.
        server::serve();
    }
    espalier_adf::serve()
}
