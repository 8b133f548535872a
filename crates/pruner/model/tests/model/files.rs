use std::fs;

use espalier_model::{Builder, DType, Graph, InputShapes, Model};
use espalier_support::Code;

use crate::support::{field, initializer, onnx_tests, ramp, small_network, view};

fn refusal(bytes: Vec<u8>) -> String {
    let error = Model::from_bytes(bytes, "m.onnx").err().expect("it should be refused");
    assert_eq!(error.code, Code::InvalidInput, "{error}");
    assert!(error.message.starts_with("m.onnx: "), "{error}");
    error.message
}

#[test]
fn a_file_that_is_no_model_is_named_for_what_it_is() {
    let cases: [(&[u8], &str); 9] = [
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "Git LFS pointer"),
        (b"\xef\xbb\xbf\n\n<!DOCTYPE html><html>", "web page"),
        (b"PK\x03\x04\0\0\x08\x08\0\0archive/data.pkl", "a PyTorch checkpoint"),
        (b"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19.", "PyTorch checkpoint"),
        (b"\x89HDF\r\n\x1a\n", "Keras"),
        (b"\x1c\0\0\0TFL3", "TensorFlow Lite"),
        (b"\x08\x01\0\0\0\0\0\0{\"a\":", "safetensors"),
        (b"404: Not Found", "text"),
    ];
    for (bytes, what) in cases {
        let message = refusal(bytes.to_vec());
        assert!(message.contains(what), "{message}");
    }
}

#[test]
fn a_file_cut_anywhere_says_so() {
    let bytes = small_network().to_bytes().unwrap();
    for length in 1..bytes.len() {
        let message = refusal(bytes[..length].to_vec());
        assert!(message.contains("cut short"), "{length}: {message}");
    }
}

#[test]
fn sizes_and_nesting_past_the_limits_are_refused() {
    let model = small_network().to_bytes().unwrap();
    let with = |extra: Vec<u8>| refusal([model.clone(), extra].concat());
    let (huge_axis, float) = ([0x08, 0x80, 0x80, 0x80, 0x80, 0x04], [0x10, 1]);
    assert!(
        with(initializer("big", &[&huge_axis[..], &float].concat())).contains("needs 4294967296 bytes, but it has 0")
    );
    assert!(with(initializer("big", &[&huge_axis[..], &huge_axis, &float].concat())).contains("past the limit"));
    let nested = (0..30).fold(Vec::new(), |graph, _| field(1, &field(5, &field(6, &graph))));
    assert!(with(field(7, &nested)).contains("nested"));
    assert!(with(field(7, &field(1, &[0x2a, 0].repeat(4_000_001)))).contains("more than 4000000"));
    let newer = Model::from_bytes([model, vec![0x08, 99]].concat(), "m.onnx").err().unwrap();
    assert_eq!(newer.code, Code::NewerFormat);
}

#[test]
fn nothing_is_lost_on_the_way_through() {
    // Metadata, a function, training information, a device configuration, and a doc string that is not UTF-8.
    let entry = [field(1, b"author"), field(2, b"caf\xe9")].concat();
    let extras = [
        field(6, b"\xff"),
        field(14, &entry),
        field(20, b"\x0a\0"),
        field(25, &field(1, b"f")),
        field(26, b"\x10\x02"),
    ];
    let bytes = [small_network().to_bytes().unwrap(), extras.concat()].concat();
    let written =
        view(&Model::from_bytes(bytes.clone(), "m").unwrap()).edit().finish().unwrap().model.to_bytes().unwrap();
    assert_eq!(written.len(), bytes.len());
    assert!(extras.iter().all(|extra| written.windows(extra.len()).any(|window| window == extra)));
    for test in onnx_tests() {
        let bytes = fs::read(test.join("model.onnx")).unwrap();
        // Constants that were lists of numbers become raw bytes; all else is written back as it came.
        if let Ok(model) = Model::from_bytes(bytes.clone(), "m")
            && test.parent().unwrap().ends_with("node")
            && !bytes.windows(5).any(|window| window == b"value")
        {
            assert!(model.to_bytes().unwrap() == bytes, "{test:?}");
        }
    }
}

#[test]
fn external_data_is_written_read_and_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let (path, model) = (folder.path().join("mod èle.onnx"), small_network());
    let written = model.save_within(&path, 0).unwrap();
    let loaded = Model::load(&path).unwrap();
    assert_eq!(loaded.files().iter().map(|file| fs::metadata(file).unwrap().len()).sum::<u64>(), written);
    assert_eq!(loaded.to_bytes().unwrap(), model.to_bytes().unwrap());
    assert!(refusal(fs::read(&path).unwrap()).contains("load the model by its path"));

    let other = model.with_metadata("round", "2");
    other.save_within(&path, 0).unwrap();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    let data = Model::load(&path).unwrap().files()[1].clone();
    fs::write(&data, [0; 100]).unwrap();
    assert!(Model::load(&path).err().unwrap().message.contains("is cut short"));
    fs::remove_file(&data).unwrap();
    assert_eq!(Model::load(&path).err().unwrap().code, Code::FileNotFound);
}

#[test]
fn external_data_stays_in_the_folder() {
    let folder = tempfile::tempdir().unwrap();
    let (inside, outside) = (folder.path().join("model"), folder.path().join("outside.bin"));
    fs::create_dir(&inside).unwrap();
    fs::write(&outside, [0; 4]).unwrap();
    fs::write(inside.join("inside.bin"), [0; 4]).unwrap();
    std::os::unix::fs::symlink(&outside, inside.join("link.bin")).unwrap();
    let load = |location: &str| {
        let entry = field(13, &[field(1, b"location"), field(2, location.as_bytes())].concat());
        let tensor = [&[0x10, 1, 0x70, 1], &entry[..]].concat();
        fs::write(inside.join("m.onnx"), [small_network().to_bytes().unwrap(), initializer("w", &tensor)].concat())
            .unwrap();
        Model::load(&inside.join("m.onnx"))
    };
    assert!(load("./inside.bin").is_ok());
    for location in ["../outside.bin", outside.to_str().unwrap(), "link.bin"] {
        assert!(load(location).err().unwrap().message.contains("outside the model's folder"), "{location}");
    }
}

#[test]
fn nodes_out_of_order_are_sorted_and_a_cycle_is_refused() {
    let graph = |first_reads: &str| {
        let mut net = Builder::new("order", 17);
        net.input("x", DType::F32, &[2]);
        net.named_node("Neg", &["inner"], &["y"], &[]);
        net.named_node("Relu", &[first_reads], &["inner"], &[]);
        Graph::new(&net.finish(&["y"])?, &InputShapes::default())
    };
    assert_eq!(*graph("x").unwrap().run_plain(&[ramp(&[2])]).unwrap()[0].f32s(), [0.0, -0.75]);
    assert!(graph("y").err().unwrap().message.contains("no earlier node makes"));
}

#[test]
fn free_dimensions_are_given_or_asked_for() {
    let mut net = Builder::new("free", 17);
    let (x, weights) = (net.input("image", DType::F32, &[0, 3, 0, 0]), net.constant(&ramp(&[4, 3, 1, 1])));
    let y = net.node("Conv", &[&x, &weights], &[]);
    let model = net.finish(&[&y]).unwrap();
    let macs = |shapes: &[&str]| Graph::new(&model, &InputShapes::parse(shapes)?).map(|graph| graph.macs());
    for shape in ["1x3x5x5", "image=2X3X5X5", " 1, 3, 5, 5 ", "[1,3,5,5]", "1×3×5×5"] {
        assert_eq!(macs(&[shape]), Ok(300), "{shape}");
    }
    let refusals: [(&[&str], &str); 4] = [
        (&[], "--input-shape image=1x3x224x224"),
        (&["imgae=1x3x5x5"], "did you mean \"image\""),
        (&["1x4x5x5"], "does not fit"),
        (&["1x3xHxW"], "is not like"),
    ];
    for (shapes, cause) in refusals {
        let error = macs(shapes).unwrap_err();
        assert!(error.code == Code::InvalidArgument && error.message.contains(cause), "{error}");
    }
}
