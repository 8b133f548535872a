//! Lists the files of `devices/`, so that a new device needs its file alone.

use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=devices");
    let mut entries = Vec::new();
    for file in fs::read_dir("devices")? {
        if let Some(name) = file?.file_name().to_string_lossy().strip_suffix(".json") {
            entries.push(format!(
                r#"("{name}", include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/devices/{name}.json")))"#
            ));
        }
    }
    entries.sort();
    let output = env::var_os("OUT_DIR").expect("cargo sets OUT_DIR");
    fs::write(Path::new(&output).join("devices.rs"), format!("&[{}]", entries.join(", ")))
}
