//! Says what a file is when it is not an ONNX model.

use prost::encoding::decode_varint;

const EXPORT_TORCH: &str = "export it with torch.onnx.export";

/// Recognises the files that people give by mistake.
pub fn foreign_format(bytes: &[u8]) -> Option<String> {
    let head = &bytes[..bytes.len().min(1024)];
    let text = String::from_utf8_lossy(head).trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n']).to_lowercase();
    let is_text = !head.iter().any(|&byte| byte < b'\t');
    let (what, advice) = match head {
        [] => return Some("the file is empty".into()),
        // Every exporter starts with the IR version and then another field.
        [0x08, 1..=0x7f] | [0x08, 1..=0x7f, 1..=0xff, ..] => return None,
        _ if text.starts_with("version https://git-lfs") => {
            ("a Git LFS pointer", "run \"git lfs pull\" to get the model")
        }
        _ if text.starts_with("/annex/objects") => ("a git-annex pointer", "run \"git annex get\" to get the model"),
        _ if is_text && text.starts_with('<') => ("a web page", "download the raw file instead"),
        [b'P', b'K', 3, 4, ..] if text.contains(".pkl") || text.contains("/data/") => {
            ("a PyTorch checkpoint", EXPORT_TORCH)
        }
        [b'P', b'K', 3, 4, ..] if text.contains("metadata.json") => ("a Keras model", "convert it with tf2onnx"),
        [b'P', b'K', 3, 4, ..] => ("a ZIP archive, such as a PyTorch checkpoint", "unpack it, or export it to ONNX"),
        [0x80, 2..=5, ..] => ("a Python pickle, such as a PyTorch checkpoint", EXPORT_TORCH),
        [0x89, b'H', b'D', b'F', ..] => ("an HDF5 file, such as a Keras model", "convert it with tf2onnx"),
        [_, _, _, _, b'T', b'F', b'L', b'3', ..] => ("a TensorFlow Lite model", "convert it with tf2onnx"),
        [_, _, _, _, b'O', b'R', b'T', b'M', ..] => ("in onnxruntime's own format", "use the model it was made from"),
        [_, _, _, _, 0, 0, 0, 0, b'{', ..] => ("a safetensors file, which has weights but no graph", EXPORT_TORCH),
        [b'G', b'G', b'U', b'F', ..] => ("a GGUF file", "export the original model to ONNX"),
        [0x1f, 0x8b, ..] => ("a gzip archive", "unpack it first"),
        _ if is_text && head.len() > 2 && !text.contains('\u{fffd}') && head[0] != 0x12 => {
            ("text", "a model is a binary file")
        }
        _ => return None,
    };
    Some(format!("this is {what}, not an ONNX model; {advice}"))
}

/// The least size that the file's top-level fields call for, where the file is shorter than that.
pub fn size_before_cut(bytes: &[u8]) -> Option<u64> {
    const VARINT: u64 = 0;
    const LENGTH_DELIMITED: u64 = 2;
    let mut rest = bytes.starts_with(&[0x08]).then_some(bytes)?;
    while !rest.is_empty() {
        let near_end = rest.len() < 8;
        let (Ok(key), Ok(number)) = (decode_varint(&mut rest), decode_varint(&mut rest)) else {
            return near_end.then_some(bytes.len() as u64 + 1);
        };
        match key & 7 {
            VARINT => {}
            LENGTH_DELIMITED if number <= rest.len() as u64 => rest = &rest[number as usize..],
            LENGTH_DELIMITED => return number.checked_add((bytes.len() - rest.len()) as u64),
            _ => return None,
        }
    }
    None
}
