//! The text form of global memory: a line `ADDRESS:` and then a byte on each line, all hexadecimal.

use std::fmt::Write;

use espalier_support::{Error, Result};

/// Blocks of bytes with their addresses. Where they overlap, the later one counts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemoryImage(Vec<(u64, Vec<u8>)>);

impl MemoryImage {
    pub fn parse(text: &str) -> Result<Self> {
        let mut blocks: Vec<(u64, Vec<u8>)> = Vec::new();
        for (number, line) in (1..).zip(text.lines()) {
            let wrong = |word: &str, wanted: &str| {
                let shown: String = word.chars().take(40).collect();
                Error::invalid_input(format!("line {number}: {shown:?} is not {wanted}"))
            };
            let (address, bytes) = line.split_once(':').map_or((None, line), |(address, rest)| (Some(address), rest));
            if let Some(address) = address.map(str::trim) {
                let start = hexadecimal(address).filter(|&start| start < 1 << 48);
                blocks.push((start.ok_or_else(|| wrong(address, "a hexadecimal address"))?, Vec::new()));
            }
            for word in bytes.split_whitespace() {
                let (_, block) = blocks.last_mut().ok_or_else(|| wrong(word, "a start address, such as 0x0:"))?;
                let byte = hexadecimal(word).and_then(|value| u8::try_from(value).ok());
                block.push(byte.ok_or_else(|| wrong(word, "a hexadecimal byte"))?);
            }
        }
        if blocks.is_empty() { Err(Error::invalid_input("the memory image is empty")) } else { Ok(Self(blocks)) }
    }

    /// Copies what the image has of the memory at `address`, and leaves the rest as it is.
    pub fn load(&self, address: u64, memory: &mut [u8]) {
        for (start, block) in &self.0 {
            let (first, end) = (address.max(*start), (address + memory.len() as u64).min(start + block.len() as u64));
            if first < end {
                let part = |base: u64| (first - base) as usize..(end - base) as usize;
                memory[part(address)].copy_from_slice(&block[part(*start)]);
            }
        }
    }

    /// One block, as [`Self::parse`] reads it.
    pub fn dump(address: u64, memory: &[u8]) -> String {
        let mut text = format!("{address:#x}:\n");
        memory.iter().for_each(|byte| _ = writeln!(text, "{byte:02x}"));
        text
    }
}

fn hexadecimal(word: &str) -> Option<u64> {
    u64::from_str_radix(word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word), 16).ok()
}
