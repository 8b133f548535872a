//! The libraries that the runner loads call back into it, so it exports those functions.

fn main() {
    if std::env::var("CARGO_CFG_TARGET_OS").as_deref() == Ok("macos") {
        println!("cargo::rustc-link-arg-bins=-Wl,-export_dynamic");
    } else {
        println!("cargo::rustc-link-arg-bins=-Wl,--dynamic-list={}/exports.list", env!("CARGO_MANIFEST_DIR"));
    }
    println!("cargo::rerun-if-changed=exports.list");
}
